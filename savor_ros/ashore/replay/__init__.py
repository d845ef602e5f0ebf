"""Runs a bag through the vehicle's code. `plan` works out how, and `replay` does it."""
