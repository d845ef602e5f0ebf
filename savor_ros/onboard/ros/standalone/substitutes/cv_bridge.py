"""Stands in for cv_bridge: plain images to and from arrays, with no conversion."""

import re

import numpy as np
from sensor_msgs.msg import Image

_CHANNELS = {"mono": 1, "rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4}


class CvBridgeError(TypeError):
    pass


class CvBridge:
    def imgmsg_to_cv2(self, img_msg: Image) -> np.ndarray:
        """The pixels as they are encoded, sharing the message's memory unless rows are padded."""
        size, channels = _layout(img_msg.encoding)
        kind = np.dtype(f"{'>' if img_msg.is_bigendian else '<'}u{size}")
        shape = img_msg.height, img_msg.width, channels
        pixels = np.ndarray(shape, kind, img_msg.data, 0, (img_msg.step, channels * size, size))
        return np.ascontiguousarray(pixels[..., 0] if channels == 1 else pixels, f"u{size}")

    def cv2_to_imgmsg(self, cvim: np.ndarray, encoding: str) -> Image:
        height, width, channels = np.atleast_3d(cvim).shape
        if (cvim.itemsize, channels) != _layout(encoding):
            raise CvBridgeError(f"an array {cvim.shape} of {cvim.dtype} is not {encoding}")
        image = Image(height=height, width=width, encoding=encoding, step=cvim.nbytes // height)
        image.data.frombytes(np.ascontiguousarray(cvim).data.cast("B"))
        return image


def _layout(encoding: str) -> tuple[int, int]:
    """The bytes of a sample, and the samples of a pixel."""
    if named := re.fullmatch(r"(mono|rgba?|bgra?)(8|16)", encoding):
        return int(named[2]) // 8, _CHANNELS[named[1]]
    if generic := re.fullmatch(r"(8|16)UC([1-4])", encoding):
        return int(generic[1]) // 8, int(generic[2])
    raise CvBridgeError(f"unrecognised image encoding [{encoding}]")
