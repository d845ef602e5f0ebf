"""Finds the cross sections of a pipe in the ground that a multibeam has measured.

Start at `sections`. The method is in docs/methods/pipes.md.
"""
