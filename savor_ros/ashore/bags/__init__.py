"""Reads and writes bags without ROS, including those that were cut off by a power loss.

Start at `reader`. `timeline` puts the messages in the order of their stamps. The formats are listed
in docs/reference/inputs.md.
"""
