"""Reads the files that a user gives: presets, parameter files, calibrations and masks.

Start at `load_settings` in `parameters`. The parameters are declared in `savor_ros.core.settings`.
"""
