"""What can be wrong: one type, the catalogue of its kinds, and the ledger of a dive."""
