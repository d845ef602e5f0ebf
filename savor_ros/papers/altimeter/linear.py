"""The translation between two images when the rotation and the features' heights are known."""

import numpy as np

from savor_ros.core.geometry import Array

_ANGLE_TOLERANCE = 0.003  # radians by which two features may disagree, when the camera keeps still
_RELATIVE_TOLERANCE = 0.2  # and the share of the translation, when it moves
_KERNEL_SHARPNESS = 4  # a feature's support falls to a quarter at 1/4 of the tolerance
_INLIER_TOLERANCES = 1.5  # from the best feature's translation


def linear_translation(
    points: Array, rays: Array, weights: Array, climb: float
) -> tuple[Array, Array]:
    """The translation that most features give, and which agree. One feature is enough.

    `points` (N, 3) are from the last camera, `rays` toward them from the new one; both have level
    axes. Each ray is followed down to its feature's height, which puts the feature in both frames.
    """
    depths = (points[:, 2] - climb) / np.minimum(rays[:, 2], -1e-3)
    translations = points - depths[:, None] * rays
    lengths = np.linalg.norm(translations, axis=1)
    tolerances = _ANGLE_TOLERANCE * np.abs(points[:, 2]) + _RELATIVE_TOLERANCE * lengths
    distances = np.linalg.norm(translations[:, None] - translations, axis=2)
    distances = distances / np.minimum.outer(tolerances, tolerances)
    support = weights / (1 + (_KERNEL_SHARPNESS * distances) ** 2) ** 2
    best = support.sum(axis=1).argmax()
    translation = np.average(translations, axis=0, weights=support[best])
    return translation, distances[best] < _INLIER_TOLERANCES
