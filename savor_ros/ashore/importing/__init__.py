"""Reads and writes the files that people keep: parameters, calibrations, fixes, routes and tracks.

Each format has a module. The formats are described in docs/reference/inputs.md.
"""
