"""The five published methods, a folder for each.

`dvl` is described in docs/methods/dvl.md, and the other four in docs/methods/papers.md.
"""
