"""Finds the same features in two images, however far apart, by their descriptors."""

from dataclasses import dataclass

import cv2
import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array


@dataclass(frozen=True, eq=False)
class Described:
    """An image's keypoints and their descriptors."""

    pixels: Array  # (N, 2)
    descriptors: Array


class DescriptorMatcher:
    """Detects, describes and matches keypoints by brute force."""

    def __init__(self, kind: str, features: int, ratio: float) -> None:
        """`kind` is orb, sift or akaze; `ratio` is Lowe's. Thresholds suit a faint seabed."""
        create = getattr(cv2, f"{kind.upper()}_create", None)
        if create is None:
            raise InputError(
                f"OpenCV {cv2.__version__} has no {kind.upper()} detector; "
                "choose orb or sift, or install OpenCV 4"
            )
        options: dict[str, dict[str, float]] = {
            "orb": {"nfeatures": features, "fastThreshold": 7},
            "sift": {"nfeatures": features, "contrastThreshold": 0.015},
            "akaze": {"threshold": 2e-4},
        }
        self._detector = create(**options[kind])
        self._norm = cv2.NORM_L2 if kind == "sift" else cv2.NORM_HAMMING
        self._features, self._ratio = features, ratio

    def describe(self, grey: Array) -> Described:
        keypoints, descriptors = self._detector.detectAndCompute(grey, None)
        if not keypoints:
            return Described(np.empty((0, 2)), np.empty((0, 0), np.uint8))
        strongest = np.argsort([-point.response for point in keypoints])[: self._features]
        pixels = np.array([point.pt for point in keypoints])
        return Described(pixels[strongest], descriptors[strongest])

    def match(self, first: Described, second: Described) -> tuple[Array, Array]:
        """The indices, in each image, of the pairs that pass the ratio test, clearest first."""
        if len(first.pixels) < 2 or len(second.pixels) < 2:
            return np.empty(0, int), np.empty(0, int)
        kind = cv2.CV_32F if self._norm == cv2.NORM_L2 else cv2.CV_32S
        distances, nearest = cv2.batchDistance(
            first.descriptors, second.descriptors, kind, normType=self._norm, K=2
        )
        distinct = np.flatnonzero(distances[:, 0] < self._ratio * distances[:, 1])
        distinct = distinct[np.argsort(distances[distinct, 0] / distances[distinct, 1])]
        return distinct, nearest[distinct, 0].astype(int)
