"""SAVOR as published by Coffelt, Kampmann and Wehbe, which is kept as a baseline.

Start at `estimator`. The method is in docs/methods/papers.md.
"""
