"""The side of a patch, from when all patches had one size."""

from savor_ros.onboard.tracking.patches import RADIUS

SIDE = 2 * RADIUS + 1
