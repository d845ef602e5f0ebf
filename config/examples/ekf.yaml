# robot_localization's ekf_node, fusing this odometry's twist with an IMU. See docs/vehicle.md.
ekf_filter_node:
  ros__parameters:
    world_frame: odom
    odom0: /savor/odom
    odom0_config: [false, false, false,  false, false, false,
                   true,  true,  true,   false, false, true,
                   false, false, false]
    imu0: /imu/data
    imu0_config: [false, false, false,  true,  true,  false,
                  false, false, false,  true,  true,  true,
                  false, false, false]
    imu0_queue_size: 50
    smooth_lagged_data: true  # a pose comes a little after its image's stamp
    history_length: 1.0
