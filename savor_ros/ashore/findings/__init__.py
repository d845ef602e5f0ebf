"""Finds pipes in the sonar's returns, measures how they lie, and compares two surveys.

Start at `sections`, then read `lines` and `profile`. The method is in docs/methods/pipes.md.
"""
