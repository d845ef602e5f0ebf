"""Renders surveys whose true track is known exactly.

Start at `Dive(Scenario(...))` in `dive`. The sensors and scenes are in docs/reference/simulator.md.
"""
