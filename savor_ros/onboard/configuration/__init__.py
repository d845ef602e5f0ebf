"""Reads what a user states: presets, parameter files, calibrations and masks."""
