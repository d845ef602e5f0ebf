"""Finds the cross sections of a pipe in the ground. The method is in docs/methods/pipes.md."""
