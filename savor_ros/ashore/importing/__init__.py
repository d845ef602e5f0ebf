"""Reads the files that people bring: fixes, routes, tracks and tables of sonar observations.

Start at `fixes`, `route`, `tum` or `observations`. The first two are built on `table`, which reads
tables as spreadsheets save them. The formats are in docs/reference/inputs.md.
"""
