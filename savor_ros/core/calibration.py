"""Checks a camera's calibration, converts it to and from text, and fits it to the images' size."""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.errors import MAX_IMAGE_PIXELS, MAX_IMAGE_SIDE, InputError

_ALIASES = {
    "radtan": "plumb_bob",
    "radial-tangential": "plumb_bob",
    "equi": "equidistant",
    "fisheye": "equidistant",
}
_COEFFICIENTS = {"plumb_bob": (4, 5, 8), "rational_polynomial": (8, 12, 14), "equidistant": (4,)}
_SAME_SHAPE = 0.01  # of the aspect ratio, for rounding in a resize
# How far the principal point may lie from the centre, in image sides, if no size is stated.
_OFF_CENTRE, _OFF_CENTRE_ALIKE = 0.12, 0.04  # resizing moves it alike along both axes
_ROTATION = "rotation"
_PARAMETER = "input.camera_calibration"
_FIX = "calibrate the camera under water, or pass a ROS or Kalibr file as `input.calibration_file`"


def make_calibration(
    size: tuple[int, int], matrix: Sequence[float], model: str, distortion: Sequence[float]
) -> Calibration:
    """A calibration from the row-major camera matrix. A size of zero stands for the image's."""
    if len(matrix) != 9 or not all(map(math.isfinite, [*matrix, *distortion])):
        raise InputError(f"the calibration needs a camera matrix of 9 finite numbers; {_FIX}")
    fx, _, cx, _, fy, cy, *_ = map(float, matrix)
    if not any(matrix[:8]):
        raise InputError(f"the calibration is all zero, as from an uncalibrated driver; {_FIX}")
    if any(size):
        check_image_size(*size)
    width, height = size if any(size) else (MAX_IMAGE_SIDE, MAX_IMAGE_SIDE)
    centred = cx > 0 and cy > 0 and cx < width and cy < height
    if not (10 <= min(fx, fy) <= max(fx, fy) <= 1e6 and centred):
        raise InputError(
            f"the calibration (fx {fx:g}, fy {fy:g}, cx {cx:g}, cy {cy:g}) cannot be that of a "
            f"{size[0]}×{size[1]} camera; give the matrix in pixels and row by row, or {_FIX}"
        )
    return Calibration(
        Pinhole(*size, fx, fy, cx, cy), *_distortion_model(model, tuple(map(float, distortion)))
    )


def parse_calibration(text: str) -> Calibration:
    """The calibration of `width height fx fy cx cy model coefficients… [rotation x y z]`."""
    intrinsics, has_rotation, rotation_words = (
        text.strip("[] ").replace(",", " ").partition(_ROTATION)
    )
    words = intrinsics.split()
    try:
        rotation = tuple(map(float, rotation_words.split()))
        if has_rotation and not (len(rotation) == 3 and math.hypot(*rotation) < 1):
            raise ValueError
        width, height, fx, fy, cx, cy = map(float, words[:6])
        model, distortion = words[6], [float(word) for word in words[7:]]
        if not (width.is_integer() and height.is_integer()):
            raise ValueError
    except (ValueError, IndexError):
        raise InputError(
            f"parameter '{_PARAMETER}' is {text!r:.80}; set it to 'width height fx fy cx cy model "
            "coefficients…', such as '1920 1200 1700 1700 959.5 599.5 plumb_bob -0.1 0.02 0 0'"
        ) from None
    try:
        matrix = fx, 0, cx, 0, fy, cy, 0, 0, 1
        calibration = make_calibration((int(width), int(height)), matrix, model, distortion)
        return replace(calibration, rotation=rotation)
    except InputError as error:
        raise InputError(f"parameter '{_PARAMETER}': {error}") from error


def calibration_text(calibration: Calibration) -> str:
    """The inverse of `parse_calibration`, to nine digits."""
    pinhole, distortion = astuple(calibration.pinhole), calibration.distortion
    numbers = [f"{value:.9g}" for value in (*pinhole, *distortion)]
    rotation_words = (
        [_ROTATION, *(f"{v:.9g}" for v in calibration.rotation)] if calibration.rotation else []
    )
    return " ".join([*numbers[:6], calibration.model, *numbers[6:], *rotation_words])


def fitted(calibration: Calibration, size: tuple[int, int]) -> Calibration:
    """The calibration for images of this size, which show the same view at another resolution."""
    pinhole = calibration.pinhole
    if not pinhole.width:
        pinhole = replace(pinhole, width=size[0], height=size[1])
        _check_centred(pinhole)
    stretch = (size[0] / pinhole.width) / (size[1] / pinhole.height)
    if abs(stretch - 1) > _SAME_SHAPE:
        raise InputError(
            f"the calibration is for {pinhole.width}×{pinhole.height} but the images are "
            f"{size[0]}×{size[1]}, another shape; calibrate in this mode, or state the crop in "
            "CameraInfo's `roi`"
        )
    return replace(calibration, pinhole=pinhole.resized(*size))


def check_image_size(width: int, height: int) -> None:
    if min(width, height) < 1:
        raise InputError(f"an image of {width}×{height} is empty; check the driver")
    if max(width, height) > MAX_IMAGE_SIDE or width * height > MAX_IMAGE_PIXELS:
        raise InputError(
            f"an image of {width}×{height} is over the limit of {MAX_IMAGE_SIDE} pixels a side "
            f"and {MAX_IMAGE_PIXELS // 10**6} megapixels; bin or shrink it in the driver"
        )


def _check_centred(pinhole: Pinhole) -> None:
    x, y = (pinhole.cx + 0.5) / pinhole.width - 0.5, (pinhole.cy + 0.5) / pinhole.height - 0.5
    alike = x * y > 0 and min(abs(x), abs(y)) > _OFF_CENTRE_ALIKE
    if alike or max(abs(x), abs(y)) > _OFF_CENTRE:
        raise InputError(
            f"the calibration states no size, and its principal point ({pinhole.cx:g}, "
            f"{pinhole.cy:g}) is far from the centre of the {pinhole.width}×{pinhole.height} "
            "images, as if they were resized; set CameraInfo's `width` and `height` to the size "
            f"that was calibrated, or give the calibration with its size as `{_PARAMETER}`"
        )


def _distortion_model(name: str, distortion: tuple[float, ...]) -> tuple[str, tuple[float, ...]]:
    model = name.strip().lower()
    model = _ALIASES.get(model, model)
    if model in ("", "none", "pinhole") and not any(distortion):
        return "plumb_bob", ()
    if model not in _COEFFICIENTS:
        raise InputError(
            f"the distortion model '{name:.40}' is not supported; calibrate the camera as "
            "plumb_bob, rational_polynomial or equidistant"
        )
    if model != "equidistant" and not any(distortion):
        return model, ()
    counts = _COEFFICIENTS[model]
    if not any(distortion[counts[-1] :]):  # some drivers pad with zeros
        distortion = distortion[: counts[-1]]
    if distortion and len(distortion) not in counts:
        raise InputError(
            f"the distortion model '{model}' takes {' or '.join(map(str, counts))} coefficients, "
            f"not {len(distortion)}; correct the model's name or the list"
        )
    return model, distortion
