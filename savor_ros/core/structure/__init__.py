"""Acoustic structure from motion, after Huang and Kaess: 3D landmarks from an imaging sonar."""
