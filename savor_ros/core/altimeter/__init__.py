"""Odometry from a camera, an IMU and a single-beam echosounder, after Xu et al."""
