"""Bundle adjustment of a stored dive, a submap at a time, for `savor refine`. Internal.

Start at `adjustment`. The method is in docs/methods/refinement.md.
"""
