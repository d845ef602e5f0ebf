"""The ROS 2 nodes, and what they share.

Each node is a process of one thread around an object that knows no ROS. Start at `base`. The topics
and services are in docs/reference/ros-interface.md.
"""
