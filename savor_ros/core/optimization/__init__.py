"""Nonlinear least squares over poses, points and parameters. It knows no sensor. Internal."""
