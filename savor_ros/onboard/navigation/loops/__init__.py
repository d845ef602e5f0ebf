"""Loop closure: recognises revisited ground, and measures how the two visits lie.

Start at `detector`. The method is in docs/methods/navigation.md.
"""
