"""Measures what a dive shows: how its pipes lie, their joints, what has changed, and its grade.

Nothing here writes a file; `deliverables` and `report` do that. Start at `lines`, which joins the
sections from `onboard.pipe`, and then read `profile`. The method is in docs/methods/pipes.md.
"""
