"""The ROS 2 nodes, one to a file, with their shared parts in the folders beside them.

Each node is a process with one thread, around an object that knows no ROS. Start at `runtime.base`.
No other package imports ROS. The topics and services are in docs/reference/ros-interface.md.
"""
