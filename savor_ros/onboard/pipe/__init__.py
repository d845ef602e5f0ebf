"""Finds a pipe in the ground that a multibeam has measured, tracks it, and steers along it.

Start at `sections` for the cross sections, which the export shares, and at `tracker` for the live
track. The methods are in docs/methods/pipes.md.
"""
