"""Converts ROS messages to and from core types. One conversion serves rclpy and rosbags objects.

Start at `roles`, which chooses the topics, and `incoming`. The rules are in
docs/reference/inputs.md.
"""
