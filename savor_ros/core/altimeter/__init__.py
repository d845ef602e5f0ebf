"""Odometry from a camera, an IMU and a single-beam echosounder, after Xu et al.

FAST corners are followed by optical flow, from where the IMU's attitude puts them, and placed on
the level plane of the bed. Each gives the translation linearly, and the one that most agree on is
taken. Gauss–Newton then refines the pose, with the IMU as a prior. An IMU with no orientation is
filtered into one, and `odom` starts level.

One feature is enough to go on, but it may be a fish. So after a loss, fewer than nine must all bear
out the earlier velocity; otherwise the state stays `lost`.

The scale is right only if the echoes come from the ground that the features lie on. An echo may
miss their median height by the bed's roughness and four sigmas of its own noise, which is 8 % of
the altitude by default. The fault `bed_not_flat` stands when most echoes of the last seconds miss
by more, or when they have just changed the scale by more. At a further 30 % it is `no_level_bed`.
A beam that never leaves a smooth pipe gives neither sign. `beam_on_bare_strip` stands when it
should have passed close to twelve features, at their density, and has met none.
"""
