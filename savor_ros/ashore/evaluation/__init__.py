"""Compares a track, and its stated uncertainty, with the truth.

Start at `accuracy` for ATE and RPE, and at `consistency` for the covariances. The figures are
defined in docs/reference/command-line.md.
"""
