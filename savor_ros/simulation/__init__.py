"""Renders surveys whose true track is known exactly.

Start at `Dive(Scenario(...))` in `dive`. For a vehicle that is steered, start at `FollowingTrial`
in `trial`. The sensors and scenes are in docs/reference/simulator.md.
"""
