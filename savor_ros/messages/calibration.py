"""CameraInfo."""

from dataclasses import replace

from savor_ros.core.calibration import make_calibration
from savor_ros.core.camera import Calibration
from savor_ros.core.errors import InputError
from savor_ros.messages.header import Message


def to_calibration(info: Message, rectified: bool = False) -> Calibration:
    """The calibration of the images as published: cropped to the ROI, and then binned.

    `rectified` images have been through image_proc, and are described by the projection matrix.
    """
    k, d, p = (_values(info, name) for name in "kdp")
    size = int(info.width), int(info.height)
    if rectified and any(p):
        calibration = make_calibration(size, p[0:3] + p[4:7] + p[8:11], "", ())
    else:
        calibration = make_calibration(size, k, info.distortion_model, d)
    pinhole, roi = calibration.pinhole, info.roi
    if roi.width and roi.height:
        left, top, width, height = map(int, (roi.x_offset, roi.y_offset, roi.width, roi.height))
        if any(size) and (left + width > size[0] or top + height > size[1]):
            raise InputError(
                f"the CameraInfo's roi of {width}×{height} at ({left}, {top}) lies outside its "
                f"{size[0]}×{size[1]}; give `width` and `height` as calibrated, before the crop"
            )
        cx, cy = pinhole.cx - left, pinhole.cy - top
        pinhole = replace(pinhole, width=width, height=height, cx=cx, cy=cy)
    across, down = max(int(info.binning_x), 1), max(int(info.binning_y), 1)
    if pinhole.width >= across and pinhole.height >= down:
        width, height = pinhole.width // across, pinhole.height // down
        whole_bins = replace(pinhole, width=width * across, height=height * down)
        pinhole = whole_bins.resized(width, height)
    return replace(calibration, pinhole=pinhole)


def is_rectified(image_topic: str) -> bool:
    """By image_proc's names. `image_rect_raw` is RealSense's, whose K and P agree."""
    return any(part.startswith("image_rect") for part in image_topic.split("/"))


def _values(info: Message, name: str) -> list[float]:
    """ROS 1 spells these fields in capitals."""
    return [float(value) for value in getattr(info, name if hasattr(info, name) else name.upper())]
