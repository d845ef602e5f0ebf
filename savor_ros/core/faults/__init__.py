"""What can be wrong with a sensor, an input or a track.

Start at `fault`, the one type in which it is reported. `kinds` is the catalogue, from which
docs/reference/faults.md is generated, and `ledger` records how long each fault of a dive stood.
"""
