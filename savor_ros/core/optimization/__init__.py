"""Nonlinear least squares over poses, twists, points and parameters. It knows of no sensor.

Start at `solver`. `state` has the unknowns, and `factor` says what a factor must give. This package
is internal.
"""
