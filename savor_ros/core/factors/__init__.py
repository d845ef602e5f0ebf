"""The factors of the least-squares problems, with one kind of measurement in each file.

Start at `parameters`, the layout of the calibration and the biases. A pose is a keyframe's
`odom_from_camera`, unless the factor speaks of the nodes of a pose graph. The cost function is in
docs/methods/odometry.md. This package is internal.
"""
