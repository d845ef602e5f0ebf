"""Estimates the vehicle's motion from its images and its other sensors.

Start at `odometer`, which feeds the estimator that `methods` chooses. The default estimator is in
`window`, and docs/methods/odometry.md has its method. The others are in `savor_ros.papers`.
"""
