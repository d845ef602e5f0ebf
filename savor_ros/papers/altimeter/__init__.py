"""Odometry from a camera, an IMU and a single-beam echosounder, after Xu et al.

Start at `estimator`. The method is in docs/methods/papers.md.
"""
