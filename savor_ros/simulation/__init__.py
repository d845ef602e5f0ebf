"""Rendered surveys with exact truth. `Dive(Scenario(...))` is the way in."""
