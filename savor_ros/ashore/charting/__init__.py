"""Coordinate reference systems, and the transformations between their datums.

This needs pyproj, which a vehicle may lack. `deliverables.georeference` uses it to put `map` on a
grid. The method is in docs/methods/coordinates.md.
"""
