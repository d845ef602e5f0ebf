"""The types and the mathematics that every other layer builds on: no ROS, no files and no clock.

Start at `measurements` and `estimate`, which are what goes into the odometry and what comes out,
and at `geometry`. The folders hold the settings, the faults, the least-squares solver with its
factors, and the pose graph of a whole dive.
"""
