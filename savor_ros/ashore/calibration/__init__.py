"""Finds the lens, the mounts and the clock offsets from a whole dive, for `savor calibrate`.

Start at `patch_test`. The method is in docs/methods/calibration.md.
"""
