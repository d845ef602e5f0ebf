"""Finds pipes in swept ground, and measures how they lie on the bed.

Cylinders are fitted to every sharp ridge in a multibeam's swath, and like pieces are strung into
lines, around bends and across up to 50 m of hidden pipe. Field joints are like bands in the mosaic
that recur every 2.5 to 30 m; up to three strong ones count without a pattern. Two dives are
registered on relief and texture every 4 m.
"""
