"""Whether two images show the same ground. It needs neither a calibration nor a range."""

from dataclasses import dataclass

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.tracking.descriptors import Described, DescriptorMatcher

MIN_MATCHES = 12
_FEATURES = 500
_RATIO = 0.8
_SIZE = 400  # px along the longer side, at which images are described
_TOLERANCE = 0.012  # of that side; leaves room for the parallax of relief
_MIN_BREADTH = 0.025  # of that side, as a sigma; a pipe or a cable alone is narrower
_MAX_ZOOM, _MAX_SQUASH = 1.8, 1.4


@dataclass(frozen=True, eq=False)
class ImageFeatures:
    """An image's features, kept small."""

    pixels: Array  # (N, 2) in the image as given
    descriptors: Array  # (N, 128) bytes
    size: int  # the image's longer side


class OverlapFinder:
    """SIFT, since the next leg sees the ground turned about and lit from the other side."""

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
        """The indices (M, 2) of features that look alike, with no place used twice."""
        described = (
            Described(look.pixels, look.descriptors.astype(np.float32)) for look in (first, second)
        )
        pairs = np.column_stack(self._matcher.match(*described))
        for side, look in enumerate((first, second)):
            places = look.pixels[pairs[:, side]].round() @ (1, 1 << 16)
            pairs = pairs[np.unique(places, return_index=True)[1]]
        return pairs


def verified(first: ImageFeatures, second: ImageFeatures, pairs: Array) -> Array:
    """The pairs that one believable warp explains, or none if they prove no overlap."""
    if len(pairs) < MIN_MATCHES:
        return pairs[:0]
    here, there = first.pixels[pairs[:, 0]], second.pixels[pairs[:, 1]]
    warp, mask = cv2.estimateAffine2D(here, there, ransacReprojThreshold=_TOLERANCE * second.size)
    if warp is None or mask.sum() < MIN_MATCHES:
        return pairs[:0]
    fits = mask.ravel() > 0
    most, least = np.linalg.svd(warp[:, :2], compute_uv=False)
    believable = (
        np.linalg.det(warp[:, :2]) > 0
        and most < _MAX_SQUASH * least
        and 1 / _MAX_ZOOM < np.sqrt(most * least) < _MAX_ZOOM
    )
    breadth = np.sqrt(max(np.linalg.eigvalsh(np.cov(here[fits].T))[0], 0.0))
    return pairs[fits] if believable and breadth > _MIN_BREADTH * first.size else pairs[:0]
