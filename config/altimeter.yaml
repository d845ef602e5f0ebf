# After Xu et al.: a small vehicle with a down-looking camera, an IMU and a single-beam echosounder.
# It gives metres from the second image on, and needs only a few features.
/**:
  ros__parameters:
    camera:
      speck_size_deg: 0.6       # over bare sand, snow would outvote the stones
    odometry:
      method: altimeter
      range_slack: 0.2          # s; two periods of the echosounder, so that no image waits
    altimeter:
      roughness: 0.06           # of the altitude; 0.01 suits a tank floor, 0.15 boulders
      attitude_noise_deg: 0.1   # raise it when the IMU's stamps lag the camera's
