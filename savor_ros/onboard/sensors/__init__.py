"""Turns the drivers' messages into measurements that an estimator can use.

`messages` converts them, and `intake` gives each its time and its mount. `preprocessor` prepares
the images and `denoiser` the pings. `checks` then tests the sensors against each other. The methods
are in docs/methods/tracking.md and docs/methods/sensor-checks.md.
"""
