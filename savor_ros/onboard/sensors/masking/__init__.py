"""Masks what the camera sees that is not ground: the vehicle, burnt-in text and dirt.

Start at `fixed_parts`. The method is in docs/methods/tracking.md.
"""
