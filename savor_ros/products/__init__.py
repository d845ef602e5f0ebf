"""What is stored during a dive, and what is handed over after it.

An export works by squares of 512 mosaic pixels, about 7 m. One with over 3 million points, as after
five minutes of hovering, is thinned. The mesh is cut back to within a cell of the points. With no
origin, the rasters' headers say `local`.

Log distance reads like a log towed on a line of 0.25 m, so a right-angled corner reads 0.2 m short.
A place on the pipe has that of the vehicle's closest pass. A route runs straight on beyond its end.
The bounds widen under cover, and a stretch under a fault misses any tolerance.

In summary.json, `rig` has each quantity's `value`, `sigma` (0 if held), `unit` and `shown`, and the
`aids`; or is null. A fault's `source` is its live node, and `subject` tells apart faults of one
code. A wrong mount or unit covers the whole dive, and a symptom must last 2 s to be listed.

refinement.npz has `map_from_odom` at `times` for the `track` and, with the sonar's correction, for
the `ground`; `covariances` at `node_times`; and a JSON `description` with the origin, CRS, rig and
faults.
"""
