"""`savor refine`: solves a stored dive again as a whole, and georeferences it by its fixes.

Start at `refine`. The bundle adjustment is in `adjustment`, and the choice of where `map` lies is
in `georeferencing`. The method is in docs/methods/refinement.md.
"""
