"""Whether two images show the same ground. It needs neither a calibration nor a range."""

from dataclasses import dataclass

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.onboard.tracking.descriptors import Described, DescriptorMatcher

MIN_MATCHES = 12  # twice the unknowns of an affine warp
_FEATURES = 500
_RATIO = 0.8  # Lowe's ratio test
_SIZE = 400  # px along the longer side, at which images are described
_TOLERANCE = 0.012  # of that side; leaves room for the parallax of relief
_MIN_SPREAD = 0.025  # of that side, as a sigma; a pipe or a cable alone is narrower
_MAX_ZOOM, _MAX_ANISOTROPY = 1.8, 1.4  # of the warp, between two passes over the same ground


@dataclass(frozen=True, eq=False)
class ImageFeatures:
    """An image's SIFT keypoints and descriptors, stored compactly."""

    pixels: Array  # (N, 2) in the image as given
    descriptors: Array  # (N, 128) bytes
    size: int  # the image's longer side


class OverlapFinder:
    """Matches images by SIFT, since the next leg sees the ground rotated and differently lit."""

    def __init__(self) -> None:
        self._matcher = DescriptorMatcher("sift", _FEATURES, _RATIO)

    def describe(self, grey: Array) -> ImageFeatures:
        size = max(grey.shape)
        zoom = min(1.0, _SIZE / size)
        small = cv2.resize(grey, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
        found = self._matcher.describe(small)
        # OpenCV's SIFT doubles the image first, and reports a quarter of a pixel too much.
        pixels = (found.pixels + 0.25) / zoom - 0.5
        return ImageFeatures(pixels.astype(np.float32), found.descriptors.astype(np.uint8), size)

    def match(self, first: ImageFeatures, second: ImageFeatures) -> Array:
        """The index pairs (M, 2) of matching descriptors, with no keypoint position used twice."""
        described = (
            Described(look.pixels, look.descriptors.astype(np.float32)) for look in (first, second)
        )
        pairs = np.column_stack(self._matcher.match(*described))
        for side, look in enumerate((first, second)):
            positions = look.pixels[pairs[:, side]].round() @ (1, 1 << 16)
            pairs = pairs[np.unique(positions, return_index=True)[1]]
        return pairs


def verified(first: ImageFeatures, second: ImageFeatures, pairs: Array) -> Array:
    """Geometric verification: the inliers of one plausible affine warp, or else no pairs."""
    if len(pairs) < MIN_MATCHES:
        return pairs[:0]
    here, there = first.pixels[pairs[:, 0]], second.pixels[pairs[:, 1]]
    warp, mask = cv2.estimateAffine2D(here, there, ransacReprojThreshold=_TOLERANCE * second.size)
    if warp is None or mask.sum() < MIN_MATCHES:
        return pairs[:0]
    inliers = mask.ravel() > 0
    largest, smallest = np.linalg.svd(warp[:, :2], compute_uv=False)
    is_plausible = (
        np.linalg.det(warp[:, :2]) > 0
        and largest < _MAX_ANISOTROPY * smallest
        and 1 / _MAX_ZOOM < np.sqrt(largest * smallest) < _MAX_ZOOM
    )
    spread = np.sqrt(max(np.linalg.eigvalsh(np.cov(here[inliers].T))[0], 0.0))
    return pairs[inliers] if is_plausible and spread > _MIN_SPREAD * first.size else pairs[:0]
