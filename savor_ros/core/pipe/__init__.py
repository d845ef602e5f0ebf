"""Finds pipes in swept ground, and measures how they lie on the bed."""
