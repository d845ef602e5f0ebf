"""A flat, textured picture for tests of tracking."""

import cv2
import numpy as np


def texture(seed=0, size=(900, 700)):
    random = np.random.default_rng(seed)
    layers = [
        sigma * cv2.GaussianBlur(random.normal(size=size[::-1]), (0, 0), sigma)
        for sigma in (1.2, 3, 8)
    ]
    return np.clip(128 + 60 * sum(layers), 0, 255).astype(np.uint8)


def view(picture, shift=(0.0, 0.0), turn_deg=0.0, scale=1.0, size=(480, 360)):
    """The middle of the picture, moved; and the 2×3 map from the unmoved view's pixels."""
    centre = (np.array(size) - 1) / 2
    moved = cv2.getRotationMatrix2D(tuple(centre), turn_deg, scale)
    moved[:, 2] += shift
    warp = moved.copy()
    warp[:, 2] -= moved[:, :2] @ ((np.array(picture.shape[::-1]) - size) // 2)
    return cv2.warpAffine(picture, warp, size, flags=cv2.INTER_LANCZOS4), moved
