"""Solves a whole dive for its rig, for `savor calibrate`. Internal.

Start at `adjustment`. The method is in docs/methods/calibration.md.
"""
