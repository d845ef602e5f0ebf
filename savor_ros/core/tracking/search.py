"""Seeks features in the next image by the cheapest way that finds them, and doubts weak matches."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.tracking import image_motion as ways
from savor_ros.core.tracking.image_motion import ImageMotion, Picture
from savor_ros.core.tracking.median import upper_median
from savor_ros.core.tracking.sizes import WIDE, PatchSize
from savor_ros.core.tracking.tracks import Tracks, among, fitted

PLAIN_CORRELATION = 0.7
_WEAK_CORRELATION, _NEARLY_ALL = 0.5, 0.8  # a still that reaches neither may be a period off
_FAR = 0.2  # of the image's shorter side
_LEAST_IN_VIEW, _LEAST_IN_A_STILL = 1 / 4, 1 / 12  # of the features, for a share to mean much
_LEAST_PROVEN = 30
_CHEAP = 0.92  # of the usual share, for a way without the flow of every feature
_GROWTHS = 3  # of the features found in a still, into their neighbours
_STILL_PX = 1.0
# Of patches, and of whole images. JPEG blocks in silt reach 0.25 and 0.2; mud has 0.55 and 0.35.
_STILL_CORRELATION, _STILL_LIKENESS = 0.45, 0.28


@dataclass(frozen=True, eq=False)
class Attempt:
    tracks: Tracks
    share: float = 0.0  # of the features that should be in view
    warp: Array = field(default_factory=lambda: np.eye(2))  # of the image as a whole
    correlation: float = 0.0  # the median
    proven_share: float = 0.0  # of those found before; new ones may lie where there is only noise

    def merit(self) -> float:
        return self.share * max(self.correlation, 0.1)


@dataclass(frozen=True, eq=False)
class Search:
    before: Picture
    now: Picture
    guess: Array  # (N, 2) where each feature should be now
    warp: Array | None  # as in `FlowTracker.follow`, and so is the next
    above: Array | None
    usual_share: float
    trusts_guess: bool
    is_blind: bool  # so that descriptors, which are dear, would be tried on image after image

    def find(self, old: Tracks, size: PatchSize) -> Attempt:
        best, is_still = Attempt(old[:0]), self.above is not None
        for motion, enough in self._ways(old.pixels, size is WIDE):
            best = max(best, self._refine(old, size, motion), key=Attempt.merit)
            # Between stills, a mattress or ripples also fit a period off, though less well.
            is_plain = not is_still or best.correlation > PLAIN_CORRELATION
            if is_plain and self._is_enough(best, enough):
                break
        for _ in range(_GROWTHS * is_still):
            starts, ends = best.tracks.before, best.tracks.pixels
            motion = ways.by_neighbours(self.before, self.now, old.pixels, starts, ends)
            if (grown := self._refine(old, size, motion)).merit() <= best.merit():
                break
            best = grown
        if not len(best.tracks):
            return best
        if size is WIDE and self._is_sensor_pattern(best):
            return Attempt(old[:0])
        return best if self.warp is None else self._second_look(old, size, best, self.warp)

    def is_a_period_off(self, old: Tracks, attempt: Attempt) -> bool:
        """Likely so for a weak match of stills, far from where a steady vehicle should be."""
        if self.above is None or not len(found := attempt.tracks):
            return False
        if attempt.correlation > _WEAK_CORRELATION or attempt.share > _NEARLY_ALL:
            return False
        expected = self.guess[among(old.ids, found.ids)]
        step, miss = (
            upper_median(np.hypot(*(at - expected).T)) for at in (found.before, found.pixels)
        )
        return min(step, miss) > _FAR * min(self.now.full.shape)

    def _ways(self, pixels: Array, faint: bool) -> Iterator[tuple[ImageMotion | None, float]]:
        """The ways to find the features, and what part of the usual share each has to find."""
        pair, guess = (self.before, self.now), self.guess
        if self.trusts_guess:
            yield ways.by_guess(pixels, guess), _CHEAP
        elif self.above is None and not faint:
            yield ways.by_few(*pair, pixels, guess), _CHEAP
        yield ways.by_flow(*pair, pixels, guess, faint), 0.7
        if self.warp is not None:
            yield ways.by_lone_flow(*pair, pixels, guess, self.warp), 0.1
        yield ways.by_flow(*pair, pixels, pixels + ways.common_shift(*pair), faint), 0.7
        if self.above is not None or not self.is_blind:
            yield ways.by_descriptors(*pair, pixels), 0.7
        if self.above is not None:
            yield from ((motion, 0.4) for motion in ways.by_regions(*pair, pixels, self.above))

    def _is_enough(self, attempt: Attempt, part: float) -> bool:
        if part == _CHEAP:  # the next way is cheap too, so this one must leave little to gain
            return attempt.share >= part * max(self.usual_share, _NEARLY_ALL)
        return max(attempt.share, attempt.proven_share) >= part * self.usual_share

    def _refine(self, old: Tracks, size: PatchSize, motion: ImageMotion | None) -> Attempt:
        if motion is None:
            return Attempt(old[:0])
        found, correlation = fitted(self.now, size, old, motion.pixels, motion.warps @ old.warps)
        in_view = size.inside(self.now, motion.pixels)
        least = len(old) * (_LEAST_IN_VIEW if self.above is None else _LEAST_IN_A_STILL)
        share = len(found) / max(in_view.sum(), least)
        proven = (found.ages > 2).sum() / max((old.ages[in_view] > 1).sum(), _LEAST_PROVEN)
        return Attempt(found, share, motion.warps.mean(axis=0), correlation, proven)

    def _second_look(self, old: Tracks, size: PatchSize, first: Attempt, warp: Array) -> Attempt:
        """Fish and caustics lead the flow of a lone feature astray; the others show the way."""
        found, tracks = among(old.ids, first.tracks.ids), first.tracks
        misses = (tracks.pixels - self.guess[found])[tracks.ages >= min(tracks.ages.max(), 4)]
        starts = self.guess + np.median(misses, axis=0)
        starts[found] = tracks.pixels
        second = self._refine(old, size, ImageMotion(starts, np.tile(warp, (len(starts), 1, 1))))
        return max(first, second, key=lambda attempt: len(attempt.tracks))

    def _is_sensor_pattern(self, attempt: Attempt) -> bool:
        """Wide patches see even JPEG blocks and a sensor's fixed noise: faint, and quite still."""
        flow = attempt.tracks.pixels - attempt.tracks.before
        shift = np.hypot(upper_median(flow[:, 0]), upper_median(flow[:, 1]))
        if shift > _STILL_PX or upper_median(np.hypot(*flow.T)) > 3 * _STILL_PX:
            return False
        likeness = cv2.matchTemplate(self.before.faint, self.now.faint, cv2.TM_CCOEFF_NORMED)
        return bool(attempt.correlation < _STILL_CORRELATION or likeness[0, 0] < _STILL_LIKENESS)
