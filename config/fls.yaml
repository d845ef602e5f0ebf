# A forward camera that takes its scale from an imaging sonar, after Cardaillac and Ludvigsen.
# The sonar's fan must cross the camera's view.
/**:
  ros__parameters:
    odometry:
      method: fls
      features: 400      # they are the cloud's points too; time grows with them
      range_slack: 0.05  # s; half the sonar's period, so that an image gets its nearest scan
    fls:
      threshold: 0.6     # lower it if the debug image shows few arcs on a plain target
      min_range: 0.3     # m; raise it past any part of the vehicle that the sonar sees
      max_offset: 0.06   # s between a scan and its image
