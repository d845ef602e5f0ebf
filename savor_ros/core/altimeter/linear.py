"""The translation between two images when the rotation and the features' heights are known."""

import numpy as np

from savor_ros.core.geometry import Array

_SLACK = 0.003  # radians by which two features may disagree, when the camera keeps still
_PARALLAX = 0.2  # and the share of the translation, when it moves


def linear_translation(
    points: Array, rays: Array, weights: Array, climb: float
) -> tuple[Array, Array]:
    """The translation that most features give, and which agree. One feature is enough.

    `points` (N, 3) are from the last camera, `rays` toward them from the new one; both have level
    axes. Each ray is followed down to its feature's height, which puts the feature in both frames.
    """
    reach = (points[:, 2] - climb) / np.minimum(rays[:, 2], -1e-3)
    votes = points - reach[:, None] * rays
    tolerances = _SLACK * np.abs(points[:, 2]) + _PARALLAX * np.linalg.norm(votes, axis=1)
    apart = np.linalg.norm(votes[:, None] - votes, axis=2) / np.minimum.outer(
        tolerances, tolerances
    )
    support = weights / (1 + (4 * apart) ** 2) ** 2
    best = support.sum(axis=1).argmax()
    return np.average(votes, axis=0, weights=support[best]), apart[best] < 1.5
