"""What runs on the vehicle. Nothing here imports `ashore`, and only `ros` knows ROS."""
