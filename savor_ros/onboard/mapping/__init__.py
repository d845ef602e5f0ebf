"""Builds the dense coloured cloud from poses, colour images and measured ground.

Start at `mapper`. The method is in docs/methods/mapping.md.
"""
