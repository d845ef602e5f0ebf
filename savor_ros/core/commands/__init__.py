"""The vehicle's commands to the survey: setting the pose, and pausing for a transit.

Start at `pose_setter`. The commands are described in docs/reference/ros-interface.md.
"""
