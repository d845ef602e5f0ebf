# Camera and multibeam, in six degrees of freedom. These are the declared defaults of the settings
# most often changed: copy this file, edit it, and pass it as `params_file:=` or `--params`.
# docs/reference/parameters.md lists the rest.
/**:
  ros__parameters:
    base_frame: base_link  # the frame whose pose is estimated
    odom_frame: odom
    publish_tf: true       # false when the vehicle's own filter owns odom → base_link
    camera:
      rate: 10.0           # Hz; poses come at this rate, and CPU grows with it
      scale: 0.5           # working size over the camera's; time grows with its square
    odometry:
      method: window
      max_wait: 0.5        # s; make it longer than the sonar's delay
