"""Corrects the odometry's drift on the vehicle, by loop closure and by position fixes.

Start at `navigator`, which also runs the fusion of `papers/dvl` for the preset `dvl`. `positioner`
places the dive by a USBL or an INS, and `corrections` by loops and GNSS. The method is in
docs/methods/navigation.md.
"""
