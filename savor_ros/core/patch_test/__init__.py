"""The patch test: a whole dive solved for its rig, with the factors of the odometry. Internal.

The dive is tracked, all keyframes are solved with the rig, and both are repeated until that
settles. The ratio of the two focal lengths stays as stated.

With an IMU, which then gives the base its axes, the result has `camera_mount`; or `imu_mount`, if
the IMU is over 5° from both camera and sonar. Clocks are brought to the camera's, unless sonar and
IMU agree, and then the result has `camera_time_offset`.
"""
