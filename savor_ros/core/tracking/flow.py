"""Follows features from image to image.

Coarse optical flow finds each feature roughly. Its patch, averaged over its life and warped as the
image turned and scaled, then fixes it exactly, so errors do not add up from frame to frame.
"""

from dataclasses import dataclass, fields, replace

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.tracking import patches
from savor_ros.core.tracking.corners import find_corners
from savor_ros.core.tracking.image_motion import ImageMotion, by_descriptors, by_flow

_MIN_CORRELATION = 0.65
_MAX_SIGMA_PX = 0.6
_MIN_LEARNING = 0.1  # the share of each new view in a patch, once it is old
_WELL_FOLLOWED = 0.7  # of the share that is usually found; below this, descriptors are tried too
_BY_CHANCE = 0.12  # up to this share can fit in the wrong place
_REVIVAL_PX = 3.0
_MARGIN = patches.RADIUS + 2


@dataclass(frozen=True, eq=False)
class Tracks:
    """Features in one image."""

    ids: Array
    pixels: Array  # (N, 2)
    before: Array  # (N, 2) in the image before
    sigmas: Array  # pixels
    ages: Array  # images seen in
    warps: Array  # (N, 2, 2) from each template to this image
    templates: Array

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, which: Array | slice) -> "Tracks":
        return Tracks(*(getattr(self, part.name)[which] for part in fields(self)))

    def __add__(self, other: "Tracks") -> "Tracks":
        parts = [(getattr(self, part.name), getattr(other, part.name)) for part in fields(self)]
        return Tracks(*map(np.concatenate, parts))


class FlowTracker:
    """`follow` into each new image, `accept` what the geometry agrees with, and `replenish`."""

    def __init__(self, features: int, detector: str = "corners") -> None:
        self._features, self._detector = features, detector
        self._next_id = 0
        self._usual_share = 0.8  # of the features in view, found again in the next image
        self.restart(np.zeros((2, 2), np.uint8))

    @property
    def ids(self) -> Array:
        return self.tracks.ids

    @property
    def pixels(self) -> Array:
        return self.tracks.pixels

    def restart(self, grey: Array) -> None:
        """Make this image the reference, with no features."""
        self._reference = self._newest = grey, cv2.pyrDown(grey)
        self.tracks = self._dormant = self._born(np.empty((0, 2)))
        self._warp = np.eye(2)  # of the image as a whole, from the reference to the newest

    def follow(self, grey: Array, guess: Array | None = None) -> Tracks:
        """Find the features in `grey`, starting from `guess`. The reference image stays."""
        self._newest = grey, cv2.pyrDown(grey)
        if len(self.tracks) == 0 or grey.shape != self._reference[0].shape:
            return self.tracks[np.empty(0, int)]
        guess = self.pixels if guess is None else guess
        best = self._refine(by_flow(self._reference[1], self._newest[1], self.pixels, guess))
        if best[1] < _WELL_FOLLOWED * self._usual_share:
            bridged = self._refine(by_descriptors(self._reference, self._newest, self.pixels))
            best = max(best, bridged, key=lambda attempt: attempt[1])
        found, share, self._warp = best
        self._usual_share += 0.1 * (max(share, 0.4) - self._usual_share)
        return found if share > _BY_CHANCE else found[np.empty(0, int)]

    def accept(self, tracks: Tracks, keep: Array) -> None:
        """Make the image last followed the reference, with these of its tracks."""
        kept = tracks if keep.all() else tracks[keep]
        lost = self.tracks[~np.isin(self.tracks.ids, kept.ids, assume_unique=True)]
        dormant = (self._dormant + lost)[-2 * self._features :]
        self._dormant = replace(dormant, warps=self._warp @ dormant.warps)
        self._reference, self.tracks, self._warp = self._newest, kept, np.eye(2)

    def revive(self, ids: Array, pixels: Array) -> None:
        """Look for lost features where they should be now. Those not in rising `ids` are forgotten."""
        dormant = self._dormant[np.isin(self._dormant.ids, ids)]
        expected = pixels[np.searchsorted(ids, dormant.ids)]
        found = self._fit(replace(dormant, pixels=expected), expected, dormant.warps)
        found = found[np.linalg.norm(found.pixels - found.before, axis=1) < _REVIVAL_PX]
        self._dormant = dormant[~np.isin(dormant.ids, found.ids)]
        self.tracks += found

    def replenish(self) -> tuple[Array, Array]:
        """Start features where the reference image has none. Gives their ids and pixels."""
        corners = find_corners(
            self._reference[1], self.pixels / 2, self._features, _MARGIN // 2 + 2, self._detector
        )
        born = self._born(corners * 2)
        self.tracks += born
        return born.ids, born.pixels

    def _born(self, pixels: Array) -> Tracks:
        count = len(pixels)
        ids = np.arange(self._next_id, self._next_id + count)
        self._next_id += count
        warps = np.tile(np.eye(2), (count, 1, 1))
        templates = patches.sample(self._reference[0], pixels, warps)
        return Tracks(ids, pixels, pixels, np.zeros(count), np.ones(count), warps, templates)

    def _refine(self, motion: ImageMotion | None) -> tuple[Tracks, float, Array]:
        """The features whose patches fit, their share of those in view, and the mean warp."""
        if motion is None:
            return self.tracks[np.empty(0, int)], 0.0, np.eye(2)
        found = self._fit(self.tracks, motion.pixels, motion.warps @ self.tracks.warps)
        in_view = _inside(motion.pixels, self._newest[0]).sum()
        share = len(found) / max(in_view, len(self.tracks) / 4)
        return found, share, motion.warps.mean(axis=0)

    def _fit(self, old: Tracks, pixels: Array, warps: Array) -> Tracks:
        """Align patches to the newest image from these starts, and let those that fit learn."""
        grey = self._newest[0]
        stretch = np.linalg.norm(warps, axis=(1, 2)) / np.sqrt(2)
        usable = _inside(pixels, grey) & (stretch > 0.5) & (stretch < 2.0)
        old, warps = old[usable], warps[usable]
        fit = patches.align(grey, old.templates, pixels[usable], warps)
        learning = np.maximum(1 / (old.ages + 1), _MIN_LEARNING).astype(np.float32)
        templates = old.templates + learning[:, None] * (fit.patches - old.templates)
        good = (fit.correlations > _MIN_CORRELATION) & (fit.sigmas < _MAX_SIGMA_PX)
        new = Tracks(old.ids, fit.pixels, old.pixels, fit.sigmas, old.ages + 1, warps, templates)
        return new[good & _inside(fit.pixels, grey)]


def _inside(pixels: Array, image: Array) -> Array:
    far_corner = np.array(image.shape[::-1]) - 1 - _MARGIN
    return ((pixels >= _MARGIN) & (pixels <= far_corner)).all(axis=1)
