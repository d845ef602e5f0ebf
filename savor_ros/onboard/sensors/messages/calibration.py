"""Reads a CameraInfo as the calibration of the images that come with it."""

import re
from dataclasses import replace

import cv2
import numpy as np

from savor_ros.core.calibration import make_calibration
from savor_ros.core.camera import Calibration
from savor_ros.core.errors import InputError
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.onboard.sensors.messages.header import Message

_RECTIFIED = re.compile(r"image_rect|(?<![a-z])(rect|rectified|undistorted)(?![a-z])")
_MAX_TURN = np.radians(30)  # no stereo rectification rotates a camera further


def calibration_for(info: Message, image_topic: str, settings: InputSettings) -> Calibration:
    """The calibration of the images on this topic, which may be raw or rectified."""
    by_name = settings.image_geometry == "auto" and is_rectified(image_topic)
    return to_calibration(info, by_name or settings.image_geometry == "rectified")


def trusted_name(info: Message, image_topic: str, settings: InputSettings) -> str | None:
    """A note when nothing but the topic's name says to ignore CameraInfo's distortion."""
    by_name = settings.image_geometry == "auto" and is_rectified(image_topic)
    if not (by_name and any(_values(info, "d"))):
        return None
    return (
        f"the name of {image_topic} was trusted: its images are taken to be rectified already, "
        "and CameraInfo's distortion is not applied; set `input.image_geometry` to rectified if "
        "they are, or to raw if they are not"
    )


def to_calibration(info: Message, rectified: bool = False) -> Calibration:
    """The calibration of the images as published: cropped to the ROI, and then binned.

    `rectified` images have been through image_proc, and are described by P and R.
    """
    k, d, p = (_values(info, name) for name in "kdp")
    size = int(info.width), int(info.height)
    projection = p[0:3] + p[4:7] + p[8:11]
    if rectified and any(p):
        calibration = replace(make_calibration(size, projection, "", ()), rotation=_rotation(info))
    else:
        matrix = k if any(k[:8] + d) else projection  # some drivers fill P alone
        distortion = ("", ()) if rectified else (info.distortion_model, d)
        calibration = make_calibration(size, matrix, *distortion)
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


def content(info: Message) -> tuple[object, ...]:
    """All of a ROS 2 CameraInfo but its header. It comes with every image, and seldom changes."""
    matrices = info.k.tobytes(), info.d.tobytes(), info.r.tobytes(), info.p.tobytes()
    size = info.width, info.height, info.binning_x, info.binning_y
    return matrices, size, info.distortion_model, info.roi


def is_rectified(image_topic: str) -> bool:
    """By image_proc's names and their like. RealSense's `image_rect_raw` has K equal to P."""
    return bool(_RECTIFIED.search(image_topic.lower()))


def _rotation(info: Message) -> tuple[float, ...]:
    """R as a rotation vector. A driver of one camera may leave it at zero."""
    matrix = np.reshape(_values(info, "r"), (3, 3))
    if not matrix.any() or np.allclose(matrix, np.eye(3), atol=1e-6):
        return ()
    is_rotation = np.abs(matrix).max() < 2 and np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-2)
    if not is_rotation or matrix.trace() < 1 + 2 * np.cos(_MAX_TURN):
        raise InputError(
            f"the CameraInfo's R is no rotation of under {np.degrees(_MAX_TURN):.0f}°; calibrate "
            "the stereo pair again, or set R to the identity for a single camera"
        )
    return tuple(cv2.Rodrigues(matrix)[0].ravel().tolist())


def _values(info: Message, name: str) -> list[float]:
    """ROS 1 spells these fields in capitals."""
    return [float(value) for value in getattr(info, name if hasattr(info, name) else name.upper())]
