"""Gives each message its time and its mount, by the same rules in a replay and in the nodes.

Start at `sensor_intake`. The method is in docs/methods/sensor-checks.md.
"""
