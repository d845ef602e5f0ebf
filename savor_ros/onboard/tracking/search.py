"""Searches for features in the next image by the cheapest method that finds enough of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import cv2
import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array
from savor_ros.onboard.tracking import image_motion
from savor_ros.onboard.tracking.image_motion import ImageMotion, Picture
from savor_ros.onboard.tracking.tracks import WIDE, PatchSize, Tracks, align_tracks, is_in

STRONG_CORRELATION = 0.7  # a median correlation above this is no false match
_WEAK_CORRELATION, _NEARLY_ALL = 0.5, 0.8  # stills that reach neither may be aliased by a pattern
_ALIASING_DISTANCE = 0.2  # of the image's shorter side, from the prediction; see `is_aliased`
_MIN_IN_VIEW, _MIN_IN_STILL = 1 / 4, 1 / 12  # of the features, for a ratio to mean much
_MIN_MATURE = 30  # features, for their ratio to mean much
_GUIDED_PASSES = 3  # in stills, from the features found to their neighbours
_STATIC_PX = 1.0  # a smaller shift may be a pattern fixed to the sensor
# Of patches, and of whole images. JPEG blocks in silt reach 0.25 and 0.2; mud has 0.55 and 0.35.
_STATIC_CORRELATION, _STATIC_IMAGE_CORRELATION = 0.45, 0.28
# The search ends at a method that finds this fraction of the usual ratio of features.
_ENOUGH_CHEAP = 0.92  # for a method that skips the flow of every feature
_ENOUGH_FULL = 0.7  # for one that tries every feature
_ENOUGH_REGIONS = 0.4  # for stills, which overlap little
_ENOUGH_LONE = 0.1  # where one feature is enough
_RELIABLE_AGE = 4  # images; features this old, or else the oldest, set the start of a retry


@dataclass(frozen=True, eq=False)
class Attempt:
    """The tracks that one method found, and how well."""

    tracks: Tracks
    found_ratio: float = 0.0  # of the features that should be in view
    warp: Array = field(default_factory=lambda: np.eye(2))  # of the image as a whole
    correlation: float = 0.0  # the median
    mature_ratio: float = 0.0  # of those found before; new ones may lie where there is only noise

    def score(self) -> float:
        return self.found_ratio * max(self.correlation, 0.1)


@dataclass(frozen=True, eq=False)
class Search:
    """One search from the image `before` into the image `now`."""

    before: Picture
    now: Picture
    guess: Array  # (N, 2) where each feature should be now
    warp: Array | None  # as in `FlowTracker.follow`, and so is the next
    above: Array | None
    usual_ratio: float  # the running mean of `Attempt.found_ratio`
    trusts_guess: bool
    keeps_failing: bool  # then descriptors, which are costly, are skipped

    def find(self, old: Tracks, size: PatchSize) -> Attempt:
        best, is_still = Attempt(old[:0]), self.above is not None
        for motion, enough in self._methods(old.pixels, size is WIDE):
            best = max(best, self._refine(old, size, motion), key=Attempt.score)
            # Between stills, a mattress or ripples also match one period off, though less well.
            is_unambiguous = not is_still or best.correlation > STRONG_CORRELATION
            if is_unambiguous and self._is_enough(best, enough):
                break
        for _ in range(_GUIDED_PASSES * is_still):
            starts, ends = best.tracks.before, best.tracks.pixels
            motion = image_motion.by_neighbours(self.before, self.now, old.pixels, starts, ends)
            if (grown := self._refine(old, size, motion)).score() <= best.score():
                break
            best = grown
        if not len(best.tracks):
            return best
        if size is WIDE and self._is_sensor_pattern(best):
            return Attempt(old[:0])
        return best if self.warp is None else self._retry_from_median(old, size, best, self.warp)

    def is_aliased(self, old: Tracks, attempt: Attempt) -> bool:
        """Whether a weak match of stills, far from the prediction, is likely a period off."""
        if self.above is None or not len(found := attempt.tracks):
            return False
        if attempt.correlation > _WEAK_CORRELATION or attempt.found_ratio > _NEARLY_ALL:
            return False
        expected = self.guess[is_in(old.ids, found.ids)]
        step, error = (
            upper_median(np.hypot(*(at - expected).T)) for at in (found.before, found.pixels)
        )
        return min(step, error) > _ALIASING_DISTANCE * min(self.now.full.shape)

    def _methods(self, pixels: Array, faint: bool) -> Iterator[tuple[ImageMotion | None, float]]:
        """Each method's motion, cheapest first, with the fraction of `usual_ratio` to find."""
        pair, guess = (self.before, self.now), self.guess
        if self.trusts_guess:
            yield image_motion.by_guess(pixels, guess), _ENOUGH_CHEAP
        elif self.above is None and not faint:
            yield image_motion.by_sparse_flow(*pair, pixels, guess), _ENOUGH_CHEAP
        yield image_motion.by_flow(*pair, pixels, guess, faint), _ENOUGH_FULL
        if self.warp is not None:
            yield image_motion.by_lone_flow(*pair, pixels, guess, self.warp), _ENOUGH_LONE
        shifted = pixels + image_motion.global_shift(*pair)
        yield image_motion.by_flow(*pair, pixels, shifted, faint), _ENOUGH_FULL
        if self.above is not None or not self.keeps_failing:
            yield image_motion.by_descriptors(*pair, pixels), _ENOUGH_FULL
        if self.above is not None:
            for motion in image_motion.by_regions(*pair, pixels, self.above):
                yield motion, _ENOUGH_REGIONS

    def _is_enough(self, attempt: Attempt, required: float) -> bool:
        if required == _ENOUGH_CHEAP:  # the next method is cheap too, so little may be left to gain
            return attempt.found_ratio >= required * max(self.usual_ratio, _NEARLY_ALL)
        return max(attempt.found_ratio, attempt.mature_ratio) >= required * self.usual_ratio

    def _refine(self, old: Tracks, size: PatchSize, motion: ImageMotion | None) -> Attempt:
        """Align the templates, starting from a coarse motion."""
        if motion is None:
            return Attempt(old[:0])
        found, correlation = align_tracks(
            self.now, size, old, motion.pixels, motion.warps @ old.warps
        )
        in_view = size.inside(self.now, motion.pixels)
        minimum = len(old) * (_MIN_IN_VIEW if self.above is None else _MIN_IN_STILL)
        found_ratio = len(found) / max(in_view.sum(), minimum)
        mature = (found.ages > 2).sum() / max((old.ages[in_view] > 1).sum(), _MIN_MATURE)
        return Attempt(found, found_ratio, motion.warps.mean(axis=0), correlation, mature)

    def _retry_from_median(
        self, old: Tracks, size: PatchSize, first: Attempt, warp: Array
    ) -> Attempt:
        """Retry lost features from the others' median error: fish and caustics mislead flow."""
        found, tracks = is_in(old.ids, first.tracks.ids), first.tracks
        is_reliable = tracks.ages >= min(tracks.ages.max(), _RELIABLE_AGE)
        errors = (tracks.pixels - self.guess[found])[is_reliable]
        starts = self.guess + np.median(errors, axis=0)
        starts[found] = tracks.pixels
        second = self._refine(old, size, ImageMotion(starts, np.tile(warp, (len(starts), 1, 1))))
        return max(first, second, key=lambda attempt: len(attempt.tracks))

    def _is_sensor_pattern(self, attempt: Attempt) -> bool:
        """Whether wide patches have locked on to JPEG blocks or fixed-pattern noise."""
        flow = attempt.tracks.pixels - attempt.tracks.before
        shift = np.hypot(upper_median(flow[:, 0]), upper_median(flow[:, 1]))
        if shift > _STATIC_PX or upper_median(np.hypot(*flow.T)) > 3 * _STATIC_PX:
            return False
        image_correlation = cv2.matchTemplate(
            self.before.faint, self.now.faint, cv2.TM_CCOEFF_NORMED
        )
        return bool(
            attempt.correlation < _STATIC_CORRELATION
            or image_correlation[0, 0] < _STATIC_IMAGE_CORRELATION
        )
