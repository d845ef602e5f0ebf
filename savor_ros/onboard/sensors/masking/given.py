"""The mask that the user gives, as an image and as a crop. Nonzero pixels are ignored."""

import cv2
import numpy as np

from savor_ros.core.camera import Pinhole
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.settings.camera import CameraSettings

_MAX_HIDDEN = 0.9  # of the image; more is likely an inverted mask
_SAME_SHAPE = 0.02  # of the ratio of width to height
_FEATHER_PX = 25


def given_mask(settings: CameraSettings, camera: Pinhole, image: Array | None) -> Array | None:
    """In the camera's own image, before it is undistorted; None if nothing is hidden."""
    width, height = camera.width, camera.height
    mask = np.full((height, width), 255, np.uint8)
    rows = slice(settings.crop_top, max(height - settings.crop_bottom, 0))
    mask[rows, settings.crop_left : max(width - settings.crop_right, 0)] = 0
    if image is not None:
        if abs(image.shape[1] / image.shape[0] * height / width - 1) > _SAME_SHAPE:
            raise InputError(
                f"the mask is {image.shape[1]}×{image.shape[0]}, but the camera's images are "
                f"{width}×{height}; paint `camera.mask` over one of them"
            )
        mask[cv2.resize(image, (width, height), interpolation=cv2.INTER_NEAREST) > 0] = 255
    hidden = np.count_nonzero(mask) / mask.size
    if hidden > _MAX_HIDDEN:
        raise InputError(
            f"the mask and the crop hide {hidden:.0%} of the {width}×{height} image; in "
            "`camera.mask` white is ignored, and each `camera.crop_…` is the pixels cut off"
        )
    return mask if hidden else None


def faded(grey: Array, mask: Array) -> Array:
    """With the masked part grey, and no edge to it that a detector could take for a corner."""
    size = _FEATHER_PX, _FEATHER_PX
    hidden = cv2.blur(cv2.dilate(mask, np.ones(size, np.uint8)), size) / np.float32(255)
    level = np.full_like(grey, round(cv2.mean(grey, ~mask)[0]))
    return cv2.blendLinear(level, grey, hidden, 1 - hidden)
