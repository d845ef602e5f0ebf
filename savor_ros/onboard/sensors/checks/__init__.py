"""Tests each sensor against physics and against the others, before an estimator uses it.

Start at `monitor`. The tests and their thresholds are in docs/methods/sensor-checks.md.
"""
