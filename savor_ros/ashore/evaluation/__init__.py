"""Compares a track, and its stated uncertainty, with the truth."""
