"""The patch test: a whole dive solved for its rig, with the factors of the odometry. Internal."""
