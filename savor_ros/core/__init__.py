"""The algorithms, on arrays and dataclasses: no ROS, no files, no clock."""
