"""Odometry from a camera, an IMU and a single-beam echosounder, after Xu et al.

FAST corners are followed by optical flow, from where the IMU's attitude puts them, and placed on
the level plane of the bed. Each gives the translation linearly, and the one that most agree on is
taken. Gauss–Newton then refines the pose, with the IMU as a prior. An IMU with no orientation is
filtered into one, and `odom` starts level.

One feature is enough to go on, but it may be a fish. So after a loss, fewer than nine must all bear
out the earlier velocity; otherwise the state stays `lost`.
"""
