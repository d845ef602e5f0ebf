"""Fuses a DVL, an IMU, pressure, GNSS and vision in a pose graph, after Bucci et al.

Start at `fusion`, which `onboard/navigation/navigator.py` feeds. The method is in
docs/methods/dvl.md.
"""
