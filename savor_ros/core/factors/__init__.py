"""The measurements, one kind a file. Every pose is `odom_from_camera` of a keyframe. Internal."""
