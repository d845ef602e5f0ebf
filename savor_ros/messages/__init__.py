"""ROS messages to and from core types. One conversion serves rclpy and rosbags objects."""
