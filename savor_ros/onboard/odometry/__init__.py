"""Estimates the vehicle's motion. Start at `odometer`, which feeds the chosen method."""
