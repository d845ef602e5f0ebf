"""Runs a bag through the vehicle's code, without ROS and as fast as it will go.

Start at `replay`. `plan` finds the topics, frames and clocks, `feed` reads the messages, and
`pipeline` does the work of the nodes. `inspection` is behind `savor inspect`.
"""
