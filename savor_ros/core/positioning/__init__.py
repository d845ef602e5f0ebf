"""The pose graph of a whole dive, which corrects the odometry by loops and position fixes.

The navigator solves it live, and `savor refine` afterwards. Start at `pose_graph`, then read
`placement`. The method is in docs/methods/navigation.md.
"""
