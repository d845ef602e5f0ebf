"""The feature tracker: KLT with a template for each feature, and wider searches when that fails.

A prediction, optical flow or descriptors find each feature roughly. Its template, averaged over its
life and warped with the image, is then aligned to a fraction of a pixel, so that it does not drift.
"""

from collections import deque
from dataclasses import replace

import cv2
import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array
from savor_ros.onboard.tracking.corners import find_corners
from savor_ros.onboard.tracking.image_motion import Picture
from savor_ros.onboard.tracking.search import STRONG_CORRELATION, Attempt, Search
from savor_ros.onboard.tracking.tracks import NARROW, WIDE, Tracks, align_tracks, is_in, new_tracks

_GOOD_GUESS_PX = 0.8  # a prediction this good is aligned from directly, without flow
_CERTAIN_SIGMA_PX = 0.25  # no patch fits as well as this by chance
_MAX_REDETECTION_PX = 3.0  # from its predicted pixel, for a lost feature to be accepted again
_MIN_CERTAIN_AGE = 3  # images; no feature is found so often by chance
_MAX_LOST_IMAGES = 100  # whose lost features are kept for re-detection; bounds the memory
_MAX_FAILURES = 3  # images in a row with nothing found, after which descriptors are skipped
_POOR_RATIO, _GOOD_RATIO = 0.65, 0.75  # of narrow patches found: to try wide ones, and to come back
_TOO_FEW = 0.1  # of the features wanted; with fewer found, wide patches are tried on any ground
_FAINT_CONTRAST = 30.0  # of an enhanced patch whose ground has less than a grey level
_WIDE_GAIN = 0.25  # the further fraction of features that wide patches must find, for their cost
_RETRIES = 2, 4, 8, 16  # images after widening at which narrow patches are tried again
_LONGEST_RETRY = 32  # images between the later tries
_STILLS_FEATURE_RATIO = 2.0  # times the features asked for: most leave the view at each step
_RATIO_GAIN = 0.1  # of the running mean of the ratio found: about ten images
_MIN_USUAL_RATIO = 0.4  # so that a bad stretch does not make failure look usual


class FlowTracker:
    """`follow` into each new image, `accept` what the geometry agrees with, and `replenish`."""

    def __init__(self, features: int, detector: str = "corners", may_widen: bool = False) -> None:
        """If it `may_widen`, it takes wide patches where narrow ones fail, as on mud."""
        self._features, self._detector, self._may_widen = features, detector, may_widen
        self.size = NARROW
        self._has_stills = False  # images so far apart in time that they overlap little
        self._next_id = self._images_at_size = self._failures = 0
        self._usual_ratio = 0.8  # of the features in view, found again in the next image
        self.restart(np.zeros((2, 2), np.uint8))

    @property
    def ids(self) -> Array:
        return self.tracks.ids

    @property
    def pixels(self) -> Array:
        return self.tracks.pixels

    @property
    def wanted(self) -> int:
        """How many features it keeps, at the present patch size."""
        ratio = _STILLS_FEATURE_RATIO if self._has_stills else self.size.feature_ratio
        return round(self._features * ratio)

    def restart(self, grey: Array) -> None:
        """Make this image the reference, with no features."""
        self._reference = self._newest = Picture(grey)
        self.tracks = self._start_tracks(np.empty((0, 2)))
        # Lost features, with `_total_warp` taken out of their warps.
        self._lost: deque[Tracks] = deque(maxlen=_MAX_LOST_IMAGES)
        self._total_warp = np.eye(2)
        self._trusts_guess = False  # the last prediction was good enough to skip optical flow
        self._warp = np.eye(2)  # of the image as a whole, from the reference to the newest

    def follow(
        self,
        grey: Array,
        guess: Array | None = None,
        warp: Array | None = None,
        above: Array | None = None,
    ) -> Tracks:
        """Track the features into `grey`, starting from `guess`. The reference image stays.

        With `warp` (2, 2), the image's known rotation and scale, even one feature can be tracked.
        `above`, the homography to a top-down view, turns on wide-baseline matching for stills.
        """
        self._newest = Picture(grey)
        if len(self.tracks) == 0 or grey.shape != self._reference.full.shape:
            return self.tracks[:0]
        guess = self.pixels if guess is None else guess
        self._has_stills = above is not None
        search = Search(
            *(self._reference, self._newest, guess, warp, above, self._usual_ratio),
            trusts_guess=self._trusts_guess,
            keeps_failing=self._failures >= _MAX_FAILURES,
        )
        best = search.find(self.tracks, self.size)
        if self._may_widen:
            best = self._at_best_size(search, best)
        if search.is_aliased(self.tracks, best):
            return self.tracks[:0]
        self._warp = best.warp
        self._usual_ratio += _RATIO_GAIN * (
            max(best.found_ratio, _MIN_USUAL_RATIO) - self._usual_ratio
        )
        self._failures = self._failures + 1 if best.found_ratio <= self.size.chance_ratio else 0
        if self._failures:
            self._trusts_guess = False
            is_sharp = best.tracks.sigmas < _CERTAIN_SIGMA_PX
            is_old = best.tracks.ages >= _MIN_CERTAIN_AGE
            return best.tracks[(is_sharp | is_old) & (warp is not None)]
        errors = best.tracks.pixels - guess[is_in(self.ids, best.tracks.ids)]
        self._trusts_guess = upper_median(np.hypot(*errors.T)) < _GOOD_GUESS_PX
        return best.tracks

    def accept(self, tracks: Tracks, keep: Array) -> None:
        """Make the image last followed the reference, with these of its tracks."""
        kept = tracks[keep]
        if len(kept) < len(self.tracks):
            lost = self.tracks[~is_in(self.ids, kept.ids)]
            unwarped = cv2.invert(self._total_warp)[1] @ lost.warps
            self._lost.append(replace(lost, warps=unwarped))
        self._total_warp = self._warp @ self._total_warp
        self._reference, self.tracks, self._warp = self._newest, kept, np.eye(2)

    def revive(self, ids: Array, pixels: Array) -> None:
        """Look for lost features at their predicted `pixels`; forget those not in sorted `ids`."""
        candidates = Tracks.joined(self.tracks[:0], *self._lost)
        candidates = candidates[is_in(candidates.ids, ids)]
        candidates = replace(candidates, warps=self._total_warp @ candidates.warps)
        expected = pixels[np.searchsorted(ids, candidates.ids)]
        sought = replace(candidates, pixels=expected)
        found, _ = align_tracks(self._newest, self.size, sought, expected, candidates.warps)
        found = found[np.linalg.norm(found.pixels - found.before, axis=1) < _MAX_REDETECTION_PX]
        self._lost.clear()
        self._lost.append(candidates[~is_in(candidates.ids, found.ids)])
        self._total_warp = np.eye(2)
        self.tracks = Tracks.joined(self.tracks, found)

    def replenish(self) -> tuple[Array, Array]:
        """Detect features where the reference image has none. Gives their ids and pixels."""
        image = self._reference.half if self.size is NARROW else self._reference.faint
        margin, taken = self.size.margin // 2 + 2, self.pixels / 2
        corners = find_corners(image, taken, self.wanted, margin, self._detector, self._has_stills)
        new = self._start_tracks(corners * 2)
        self.tracks = Tracks.joined(self.tracks, new)
        return new.ids, new.pixels

    def with_current_patches(self) -> Tracks:
        """The tracks, with their patches in the reference image in place of their templates."""
        seen = self.size.sample(self._reference, self.pixels, self.tracks.warps)
        return replace(self.tracks, templates=seen)

    def _start_tracks(self, pixels: Array) -> Tracks:
        ids = np.arange(self._next_id, self._next_id + len(pixels))
        self._next_id += len(pixels)
        return new_tracks(self._reference, self.size, ids, pixels)

    def _at_best_size(self, search: Search, best: Attempt) -> Attempt:
        """Try the same features at the other size, where the ground suggests it."""
        self._images_at_size = images = self._images_at_size + 1
        if self.size is NARROW:
            size, needed = WIDE, max(best.found_ratio + _WIDE_GAIN, WIDE.chance_ratio)
            # On textured ground, losses come from blur or relief, which hurt wide patches more.
            is_due = best.found_ratio < _POOR_RATIO and (
                len(best.tracks) < _TOO_FEW * self.wanted
                or np.abs(self.tracks.templates).mean() < _FAINT_CONTRAST
            )
        else:
            size, needed = NARROW, _GOOD_RATIO
            is_retry = images in _RETRIES or not images % _LONGEST_RETRY
            is_due = best.correlation > STRONG_CORRELATION and is_retry
        if not is_due:
            return best
        resampled = new_tracks(self._reference, size, self.ids, self.pixels)
        attempt = search.find(resampled, size)
        if attempt.found_ratio < needed:
            return best
        self.size, self.tracks, self._images_at_size = size, resampled, 0
        self._lost.clear()
        return attempt
