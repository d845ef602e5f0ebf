"""The pose graph of a whole dive, for loops and position fixes, live and afterwards. Internal.

Start at `pose_graph`, then read `placement`. The method is in docs/methods/navigation.md.
"""
