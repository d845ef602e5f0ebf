# The pose graph of Bucci et al.: DVL, IMU, pressure and GNSS, with the camera when it can see.
# Only the DVL is required. With no multibeam, the DVL gives the camera its scale.
/**:
  ros__parameters:
    odometry:
      max_wait: 0.25           # s; with no multibeam every image waits this long for nothing
    navigation:
      dvl: true
      loop_closure: false      # true corrects `map` wherever the ground is seen again
      heading_sigma_deg: 2.0   # a magnetic compass; 0.1 for a gyrocompass
      heading_walk_deg: 0.03   # in one second; lower trusts the IMU over the camera in yaw
      heading_drift_deg: 0.01  # in one second; 0.0003 for a fibre-optic gyro
      water_density: 1025.0    # kg/m³; 1000 in fresh water
      surface_pressure: 101325.0  # Pa; what the sensor reads in air, which is less on a high lake
