"""Fuses a DVL, an IMU, pressure, GNSS and vision in a pose graph, after Bucci et al.

Start at `navigator`, which also runs fixes and loop closure for the other presets. The methods are
in docs/methods/dvl.md and docs/methods/navigation.md.
"""
