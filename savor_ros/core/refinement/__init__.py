"""Bundle adjustment of a stored dive, a submap at a time. Internal.

1. Submaps of about 40 keyframes are adjusted one at a time, with the odometry's factors.
2. The Schur complement reduces each to steps between nodes 8 keyframes apart, their derivatives by
   the rig, and its evidence on the rig. Clocks and the gyro's bias are found anew in each.
3. One pose graph (`core.positioning`) solves the nodes and the rig.
4. The stored ground moves with the track and with the sonar's corrected mount.
"""
