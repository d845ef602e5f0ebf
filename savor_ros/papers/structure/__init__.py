"""Acoustic structure from motion, after Huang and Kaess: 3D landmarks from an imaging sonar.

Start at `reconstruct`, or at `mapper` for raw scans. The method is in docs/methods/papers.md.
"""
