"""ROS messages to and from core types. One conversion serves rclpy and rosbags objects.

A multibeam is preferred to an altimeter (except under the preset `altimeter`), a DVL's own type to
its twist, which flags no lost lock, and an IMU's `data` to `data_raw`. These are passed over:

- a camera's other copies, depth images, images with no CameraInfo, and SAVOR's own outputs;
- a gyroscope's twist, and a scanning sonar's LaserScan (over 220° or 1 s), though the nodes ask for
  a name beside another topic of the same rank;
- in a bag: a sonar's second type, a cloud too large for a ping, and a leak sensor's FluidPressure.

A 16-bit image is scaled by the bits that the camera has been seen to use. Video's B-frames are
reordered; at its start, and after a lost packet or a pause of 12 frames, all up to the next
keyframe is left out.

In a CameraInfo, P stands in when K and D are zeros. With no width and height, a principal point
over 12 % from the image's centre, or 4 % the same way on both axes, is refused. Rectified images
are read by P, with a stereo pair's R turned back so that TF stays the real camera's.

The one-line `input.camera_calibration` describes the images as published, and may end in
`rotation x y z`, R's rotation vector.

A DVL's Odometry has its twist in `child_frame_id`, or else in the header's frame. In
SonarDetections, `flags` and `tx_angles` may be empty or of length 1. A track of positions that is
mirrored, or in the air, is left out.

A ProjectedSonarImage's `tx_beamwidths` give the aperture if between 3° and 60°. Water Linked's
driver states beams 67.5° from z, which are taken at their true 22.5°.
"""
