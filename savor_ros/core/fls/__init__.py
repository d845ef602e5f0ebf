"""Metric scale for a forward camera from an imaging sonar, after Cardaillac and Ludvigsen."""
