"""Builds the outgoing messages, and reads this package's own types. Start at `draft`.

Importing these modules needs no ROS, so a replay and the simulator use them too.
"""
