"""Small sonar scans of a few point targets, with their exact poses."""

import numpy as np

from savor_ros.core.fan import to_polar
from savor_ros.core.geometry import invert, make_pose, rotation_from_rpy, transform
from savor_ros.core.measurements import SonarScan

TARGETS = np.array([[2.0, -0.4, 0.15], [2.3, 0.3, -0.2], [2.7, 0.0, 0.1], [3.0, 0.6, 0.25]])
BASE_FROM_SONAR = make_pose(rotation_from_rpy((0.1, 0, 0)), (0.2, 0, 0.05))
_RANGES, _BEARINGS = 1 + (np.arange(200) + 0.5) / 80, (np.arange(160) - 79.5) / 160


def views(count, rolling=True):
    """Each pose of base_link, with its scan."""
    rng = np.random.default_rng(0)
    for index in range(count):
        roll = 0.5 * np.sin(index / 8) if rolling else -0.1
        pose = make_pose(rotation_from_rpy((roll, 0, 0)), (0, 0.3 * np.sin(index / 10), 0))
        polar = to_polar(transform(invert(pose @ BASE_FROM_SONAR), TARGETS))
        image = rng.uniform(0, 0.15, (len(_RANGES), len(_BEARINGS)))
        for distance, bearing, _ in polar[np.abs(polar[:, 2]) < 0.175]:
            off = np.hypot((_RANGES[:, None] - distance) / 0.025, (_BEARINGS - bearing) / 0.013)
            image += 0.8 * np.exp(-(off**2))
        geometry = _RANGES, _BEARINGS, 0.35, np.eye(4)
        yield (
            pose,
            SonarScan(
                (100 + index) * 10**8, "sonar", np.minimum(image, 1, dtype=np.float32), *geometry
            ),
        )
