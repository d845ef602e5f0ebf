"""The default odometry: a fixed-lag smoother of poses, twists, landmarks and the rig.

Start at `track()` in `estimator`. The method is in docs/methods/odometry.md, and the rig's prior is
in docs/methods/calibration.md.
"""
