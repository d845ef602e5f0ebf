"""Picks new features, spread over the image."""

import cv2
import numpy as np

from savor_ros.core.geometry import Array

_SPACING = 0.55  # of the pitch at which the wanted features would tile the image
_EVEN_SPACING = 0.72  # at which they must cover the faint parts too
_CLIP = 30  # grey levels about the mean
_FAST_THRESHOLD = 20  # grey levels
_QUALITY = 0.03  # of the strongest corner; low, for faint ground


def find_corners(
    image: Array, taken: Array, wanted: int, margin: int, detector: str, evenly: bool = False
) -> Array:
    """Corners (N, 2) away from those `taken`, to make up `wanted`: by Shi–Tomasi, or `fast`."""
    missing = wanted - len(taken)
    if missing <= 0:
        return np.empty((0, 2))
    spacing = max(round((_EVEN_SPACING if evenly else _SPACING) * np.sqrt(image.size / wanted)), 2)
    free = np.zeros(image.shape, np.uint8)
    free[margin:-margin, margin:-margin] = 255
    for u, v in np.rint(taken).astype(int).tolist():
        cv2.circle(free, (u, v), spacing, 0, -1)
    if detector == "fast":
        return _fast_corners(image, free, missing, spacing)
    # Clipped, a speck of snow is no stronger a corner than the faint ground behind it.
    image = np.clip(image, 128 - _CLIP, 128 + _CLIP)
    corners = cv2.goodFeaturesToTrack(image, missing, _QUALITY, spacing, mask=free, blockSize=7)
    return np.empty((0, 2)) if corners is None else corners[:, 0].astype(float)


def _fast_corners(image: Array, free: Array, count: int, spacing: int) -> Array:
    keypoints = cv2.FastFeatureDetector.create(_FAST_THRESHOLD).detect(image, free)
    corners: list[tuple[int, int]] = []
    for point in sorted(keypoints, key=lambda point: -point.response):
        u, v = map(round, point.pt)
        if free[v, u]:
            corners.append((u, v))
            cv2.circle(free, (u, v), spacing, 0, -1)
            if len(corners) == count:
                break
    return np.array(corners, float).reshape(-1, 2)
