"""Converts incoming ROS messages to core types. The same code reads rclpy's and rosbags' objects.

Start at `roles`, which chooses the topics, and at `incoming`. The rules are in
docs/reference/inputs.md.
"""
