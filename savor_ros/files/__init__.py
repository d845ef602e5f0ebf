"""The files that people write and keep: parameters, calibrations and tracks.

Text may have any line ends. A grid position's columns may also be called `E,N` or `x,y`, and `date`
may be a column of its own. A route in GeoJSON is lines, or points with `kp`. Parameters may stand
under `/**`, a namespace or a node's name, and other nodes' entries are ignored. A limit is refused
before its memory is taken, and YAML's values are counted with aliases expanded.
"""
