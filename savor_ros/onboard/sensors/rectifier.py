"""Removes lens distortion with cached tables, and tells what the odometry found left over."""

from dataclasses import replace

import cv2
import numpy as np

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import Array
from savor_ros.core.lens_fit import corrected, residual_lens, sample_plane, stated_lens
from savor_ros.core.measurements import Frame
from savor_ros.core.rig import Lens, RigEstimate

_MAX_ZOOM = 3.0  # a lens that needs more leaves no usable view
_ALIASING = 1.3  # the ratio of sizes above which interpolation alone does not smooth enough
_MIN_DISTORTION = 0.01  # of the distance from the centre, at the image's corners
_CANCELLED = 0.2  # the share of it that may be left


class Rectifier:
    """Maps images of any size to one pinhole view of `size`, in which every pixel was seen."""

    def __init__(self, calibration: Calibration, size: tuple[int, int]) -> None:
        self._calibration, self._size = calibration, size
        self._tables: dict[tuple[int, int], tuple[Array, Array]] = {}  # by the size that they read
        distortion = calibration.distortion + calibration.rotation
        self._is_distorted = calibration.model == "equidistant" or any(distortion)
        view = _filled_view(calibration) if self._is_distorted else calibration.pinhole
        self.camera = view.resized(*size)

    def apply(self, pixels: Array) -> Array:
        """The undistorted image. It halves and blurs against aliasing, which is quick."""
        while pixels.shape[1] >= 2 * self._size[0] and pixels.shape[0] >= 2 * self._size[1]:
            pixels = cv2.resize(pixels, (pixels.shape[1] // 2, pixels.shape[0] // 2))
        size = pixels.shape[1], pixels.shape[0]
        if size[0] > _ALIASING * self._size[0]:
            pixels = cv2.GaussianBlur(pixels, (3, 3), 0)
        if not self._is_distorted:
            return pixels if size == self._size else cv2.resize(pixels, self._size)
        if size not in self._tables:
            source = replace(self._calibration, pinhole=self._calibration.pinhole.resized(*size))
            self._tables[size] = _tables(source, self.camera, cv2.CV_16SC2)
        tables = self._tables[size]
        return cv2.remap(pixels, *tables, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def found_lens(rig: RigEstimate | None, k1: float, frame: Frame) -> Lens:
    """The residual distortion of a frame, by an estimate's `rig`, or else by its `k1` alone."""
    if rig is None:
        return radial_lens(k1)
    return residual_lens(rig.lens, frame.camera, stated_lens(frame.camera, frame.source))


def rectified_already(rig: RigEstimate | None, frame: Frame) -> Fault | None:
    """A fault, when the corrections that the odometry found cancel the stated distortion."""
    if rig is None:
        return None
    stated = stated_lens(frame.camera, frame.source)
    squared = (sample_plane(frame.camera) ** 2).sum(axis=1)
    before, after = (
        np.abs(lens.radial(squared)[0] - 1).max() for lens in (stated, corrected(stated, rig.lens))
    )
    if before < _MIN_DISTORTION or after > _CANCELLED * before:
        return None
    return kinds.RECTIFIED_ALREADY(k1=f"{stated.k1:+.2f}")


def radial_lens(k: float) -> Lens:
    """The lens of `Estimate.lens` alone, which is undone by dividing by 1 + k·r²."""
    return Lens(k1=k, k2=2 * k**2)


def _filled_view(calibration: Calibration) -> Pinhole:
    """The calibration's pinhole, zoomed in until no blank border is left for a tracker to hold."""
    pinhole = calibration.pinhole
    # The view keeps the optical frame's axes, and slides to where the image's own axis points.
    x, y, z = _optical_from_image(calibration)[:, 2].tolist()
    for zoom in np.arange(1.0, _MAX_ZOOM, 0.01).tolist():
        fx, fy = pinhole.fx * zoom, pinhole.fy * zoom
        view = replace(
            pinhole, fx=fx, fy=fy, cx=pinhole.cx - fx * x / z, cy=pinhole.cy - fy * y / z
        )
        sources, _ = _tables(calibration, view.resized(160, 120), cv2.CV_32FC2)
        folded = (np.diff(sources[..., 0], axis=1) <= 0).any()
        if pinhole.contains(sources, margin=-0.5).all() and not folded:
            return view
    raise InputError(
        f"the {calibration.model} distortion {list(calibration.distortion)} leaves no usable "
        "view; check the order of the coefficients, or calibrate the camera again"
    )


def _tables(source: Calibration, view: Pinhole, kind: int) -> tuple[Array, Array]:
    """For each pixel of `view`, where it lies in the image of `source`."""
    fisheye = source.model == "equidistant"
    build = cv2.fisheye.initUndistortRectifyMap if fisheye else cv2.initUndistortRectifyMap
    distortion = np.array(source.distortion or (0.0,) * 4)
    size, turn = (view.width, view.height), _optical_from_image(source)
    u, v = build(source.pinhole.matrix, distortion, turn, view.matrix, size, cv2.CV_32FC1)
    return cv2.convertMaps(u, v, kind)


def _optical_from_image(calibration: Calibration) -> Array:
    return cv2.Rodrigues(-np.array(calibration.rotation or (0.0,) * 3))[0]
