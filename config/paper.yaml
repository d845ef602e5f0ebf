# SAVOR as published by Coffelt, Kampmann and Wehbe: four degrees of freedom, once a second.
# It is the baseline; `default` is more accurate and takes less CPU a pose.
/**:
  ros__parameters:
    camera:
      rate: 1.0            # Hz; the paper tried an image every 0.75, 1 and 1.25 s
      colour_rate: 1.0     # Hz; every image used colours its own depth band
      enhancement: clahe   # CLAHE, undistortion, half size, median filter
    odometry:
      method: paper
      range_slack: 0.0     # s; an image waits for every ping of its interval
    paper:
      detector: orb        # or sift or akaze, which are slower
    cloud:
      density: 175000      # points a metre of track at 5 m: every pixel of the band
