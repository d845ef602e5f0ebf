"""Follows features from one image to the next, for the odometry methods.

Start at `flow`. The method is in docs/methods/tracking.md.
"""
