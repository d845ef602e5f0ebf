"""Follows features between images, and predicts the motion between poses, for the estimators.

Start at `flow`. The method is in docs/methods/tracking.md.
"""
