"""Metric scale for a forward camera from an imaging sonar, after Cardaillac and Ludvigsen.

Start at `estimator`. The method is in docs/methods/papers.md.
"""
