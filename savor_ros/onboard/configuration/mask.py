"""A mask image, as OpenVINS takes it: white is ignored, and black is used."""

from pathlib import Path

import cv2
import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array


def read_mask(name: str) -> Array | None:
    """255 where the image is nearer its brightest value than black. None for an empty name."""
    if not name:
        return None
    path = Path(name).expanduser()
    try:
        data = np.frombuffer(path.read_bytes(), np.uint8)
    except OSError as error:
        raise InputError(
            f"the mask {path} cannot be read: {error.strerror}; correct `camera.mask`"
        ) from error
    image = cv2.imdecode(data, cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH) if len(data) else None
    if image is None:
        raise InputError(f"the mask {path} is not an image; save it as PNG")
    if not image.any():
        raise InputError(f"the mask {path} is all black; paint white what is to be ignored")
    return np.where(image > image.max() / 2, np.uint8(255), np.uint8(0))
