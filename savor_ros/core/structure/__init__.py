"""Acoustic structure from motion, after Huang and Kaess: 3D landmarks from an imaging sonar.

A scan becomes a view after 2 cm or 1°, and its features are up to 40 spots. Every tenth view, the
last 40 vote on each new spot's elevation. A spot that two landmarks share goes to neither, and
points that have never appeared apart are taken for one.

Motion other than roll or a change of depth leaves a point and its mirror image about the fan's
plane alike; see `elevation`. Twice a landmark's sigmas reach every elevation that fits, with the
first observed pose taken as exact. A wild observation among many is left out.
"""
