"""Corrects the odometry's drift by loops and fixes. Start at `navigator`.

The method is in docs/methods/navigation.md.
"""
