"""The parts of the first window estimator, which had no marginalisation and no rig state."""
