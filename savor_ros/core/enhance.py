"""Evens out haze, vignetting and moving light, so that the ground looks the same in each frame."""

import cv2
import numpy as np

from savor_ros.core.geometry import Array

_MEAN_PX = 9
_CONTRAST_PX = 21
_NOISE_FLOOR = 1.0  # grey levels; keeps a blank image from being stretched into texture
_GAIN = 32.0


def even_contrast(grey: Array) -> Array:
    """Subtract the local mean and divide by the local contrast. Mono8 in, mono8 out."""
    image = grey.astype(np.float32)
    detail = cv2.GaussianBlur(image, (3, 3), 0) - cv2.blur(image, (_MEAN_PX, _MEAN_PX))
    contrast = cv2.blur(np.abs(detail), (_CONTRAST_PX, _CONTRAST_PX)) + _NOISE_FLOOR
    return cv2.convertScaleAbs(np.maximum(detail / contrast, -4.0), alpha=_GAIN, beta=128)
