"""Turns a stored dive into the files that are handed over: clouds, a mesh, GeoTIFFs and tables.

Start at `export`, or at `finish` for the four files that every run gets. These two also call
`report`, which builds on the other modules here. The files are described in
docs/reference/deliverables.md.
"""
