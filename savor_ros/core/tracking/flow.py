"""Follows features from image to image.

A guess, optical flow or descriptors find each feature roughly. Its patch, averaged over its life
and warped as the image turned and scaled, then fixes it exactly, so errors do not add up.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.tracking import patches
from savor_ros.core.tracking._sizes import NARROW, WIDE, PatchSize
from savor_ros.core.tracking.corners import find_corners
from savor_ros.core.tracking.image_motion import (
    ImageMotion,
    Picture,
    by_descriptors,
    by_few,
    by_flow,
    by_guess,
    by_lone_flow,
    by_neighbours,
    by_regions,
    common_shift,
)
from savor_ros.core.tracking.middle import middle

_MAX_SIGMA_PX = 0.6
_MIN_LEARNING = 0.1  # the share of each new view in a patch, once it is old
_GOOD_GUESS_PX = 0.8
_PLAIN_SIGMA_PX = 0.25  # no patch fits as well as this by chance
_REVIVAL_PX = 3.0
_MAX_DORMANT_IMAGES = 100
_POOR_SHARE, _GOOD_SHARE = 0.45, 0.6  # of narrow patches found: to try wide ones, and to come back
_FEW = 0.3  # of the features wanted
_MUCH_MORE = 0.25  # of the features, that wide patches must find to be worth their price
_PLAIN_CORRELATION = 0.7  # of wide patches, on ground where narrow ones may do
_STILL_SHARE = 2.0  # of the features: most leave the view at each step, and time is plenty
_WEAK_CORRELATION, _FAR = 0.5, 0.2  # of a still; of its shorter side
_NEARLY_ALL = 0.8
_LONGEST_RETRY = 32  # images
_STILL_PX, _SENSOR_CORRELATION = 1.0, 0.2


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
        rows = np.arange(len(self))[which]
        if len(rows) == len(self):
            return self
        return Tracks(*[part.take(rows, axis=0) for part in vars(self).values()])

    @staticmethod
    def joined(*groups: "Tracks") -> "Tracks":
        parts = zip(*(vars(group).values() for group in groups), strict=True)
        return Tracks(*map(np.concatenate, parts))


@dataclass(frozen=True, eq=False)
class _Attempt:
    tracks: Tracks
    share: float = 0.0  # of the features that should be in view
    warp: Array = field(default_factory=lambda: np.eye(2))  # of the image as a whole
    correlation: float = 0.0  # the median
    proven_share: float = 0.0  # of those found before; new ones may lie where there is only noise


class FlowTracker:
    """`follow` into each new image, `accept` what the geometry agrees with, and `replenish`."""

    def __init__(self, features: int, detector: str = "corners", may_widen: bool = False) -> None:
        """If it `may_widen`, it takes wide patches where narrow ones fail, as on mud."""
        self._features, self._detector, self._may_widen = features, detector, may_widen
        self.size = NARROW
        self._above: Array | None = None
        self._next_id = self._images = self._failures = 0
        self._usual_share = 0.8  # of the features in view, found again in the next image
        self.restart(np.zeros((2, 2), np.uint8))

    @property
    def ids(self) -> Array:
        return self.tracks.ids

    @property
    def pixels(self) -> Array:
        return self.tracks.pixels

    @property
    def wanted(self) -> int:
        """How many features it keeps, at the present size."""
        return round(self._features * (self.size.share if self._above is None else _STILL_SHARE))

    def restart(self, grey: Array) -> None:
        """Make this image the reference, with no features."""
        self._reference = self._newest = Picture(grey)
        self.tracks = self._born(np.empty((0, 2)))
        # Lost features, with their warps as they would have been before the image `_turned`.
        self._dormant: deque[Tracks] = deque(maxlen=_MAX_DORMANT_IMAGES)
        self._turned = np.eye(2)
        self._guesses_well = False
        self._warp = np.eye(2)  # of the image as a whole, from the reference to the newest

    def follow(self, grey: Array, guess: Array | None = None, warp: Array | None = None, above: Array | None = None) -> Tracks:
        """Find the features in `grey`, starting from `guess`. The reference image stays.

        Given the `warp` (2, 2) by which the image has turned, even a single one can be found.
        Given the homography to a view from `above`, so can those of a still taken far away.
        """
        self._newest = Picture(grey)
        if len(self.tracks) == 0 or grey.shape != self._reference.full.shape:
            return self.tracks[:0]
        guess = self.pixels if guess is None else guess
        self._above = above
        best = self._search(self.tracks, self.size, guess, warp)
        if self._may_widen:
            best = self._at_best_size(best, guess)
        if above is not None and self._is_doubtful_still(best, guess):
            return self.tracks[:0]
        if warp is not None and len(best.tracks):
            best = self._second_look(best, guess, warp)
        self._warp = best.warp
        self._usual_share += 0.1 * (max(best.share, 0.4) - self._usual_share)
        self._failures = self._failures + 1 if best.share <= self.size.by_chance else 0
        if self._failures:
            self._guesses_well = False
            plain = (best.tracks.sigmas < _PLAIN_SIGMA_PX) | (best.tracks.ages > 2)
            return best.tracks[plain & (warp is not None)]
        misses = best.tracks.pixels - guess[_among(self.ids, best.tracks.ids)]
        self._guesses_well = middle(np.hypot(*misses.T)) < _GOOD_GUESS_PX
        return best.tracks

    def accept(self, tracks: Tracks, keep: Array) -> None:
        """Make the image last followed the reference, with these of its tracks."""
        kept = tracks[keep]
        if len(kept) < len(self.tracks):
            lost = self.tracks[~_among(self.ids, kept.ids)]
            unturned = cv2.invert(self._turned)[1] @ lost.warps
            self._dormant.append(replace(lost, warps=unturned))
        self._turned = self._warp @ self._turned
        self._reference, self.tracks, self._warp = self._newest, kept, np.eye(2)

    def revive(self, ids: Array, pixels: Array) -> None:
        """Look for lost features where they should be now; forget those not in rising `ids`."""
        dormant = Tracks.joined(self.tracks[:0], *self._dormant)
        dormant = dormant[_among(dormant.ids, ids)]
        dormant = replace(dormant, warps=self._turned @ dormant.warps)
        expected = pixels[np.searchsorted(ids, dormant.ids)]
        found, _ = self._fit(replace(dormant, pixels=expected), self.size, expected, dormant.warps)
        found = found[np.linalg.norm(found.pixels - found.before, axis=1) < _REVIVAL_PX]
        self._dormant.clear()
        self._dormant.append(dormant[~_among(dormant.ids, found.ids)])
        self._turned = np.eye(2)
        self.tracks = Tracks.joined(self.tracks, found)

    def replenish(self) -> tuple[Array, Array]:
        """Start features where the reference image has none. Gives their ids and pixels."""
        margin, image = self.size.margin // 2 + 2, self._reference.half
        if self.size is WIDE:
            image = self._reference.faint
        corners = find_corners(image, self.pixels / 2, self.wanted, margin, self._detector, self._above is not None)
        born = self._born(corners * 2)
        self.tracks = Tracks.joined(self.tracks, born)
        return born.ids, born.pixels

    def as_seen(self) -> Tracks:
        """The features with what the reference image shows of them, in place of their templates."""
        seen = self.size.sample(self._reference, self.pixels, self.tracks.warps)
        return replace(self.tracks, templates=seen)

    def _born(self, pixels: Array) -> Tracks:
        self._next_id += len(pixels)
        return self._sampled(np.arange(self._next_id - len(pixels), self._next_id), pixels, self.size)

    def _sampled(self, ids: Array, pixels: Array, size: PatchSize) -> Tracks:
        """With new templates from the reference image."""
        count = len(pixels)
        warps = np.tile(np.eye(2), (count, 1, 1))
        templates = size.sample(self._reference, pixels, warps)
        return Tracks(ids, pixels, pixels, np.zeros(count), np.ones(count), warps, templates)

    def _at_best_size(self, best: _Attempt, guess: Array) -> _Attempt:
        """Try the same features at the other size, where the ground suggests it."""
        self._images += 1
        if self.size is NARROW:
            other, needed = WIDE, best.share + _MUCH_MORE
            is_due = best.share < _POOR_SHARE and len(best.tracks) < _FEW * self.wanted
        else:
            other, needed = NARROW, _GOOD_SHARE
            is_due = best.correlation > _PLAIN_CORRELATION and _is_retry(self._images)
        if not is_due:
            return best
        resampled = self._sampled(self.ids, self.pixels, other)
        attempt = self._search(resampled, other, guess, None)
        if attempt.share < max(needed, other.by_chance):
            return best
        self.size, self.tracks = other, resampled
        self._dormant.clear()
        self._images = 0
        return attempt

    def _search(self, old: Tracks, size: PatchSize, guess: Array, warp: Array | None) -> _Attempt:
        best = _Attempt(old[:0])
        for motion, enough in self._ways(guess, warp, size is WIDE):
            best = max(best, self._refine(old, size, motion), key=_merit)
            # Between stills, a mattress or ripples also fit a period off, though less well.
            is_plain = self._above is None or best.correlation > _PLAIN_CORRELATION
            if is_plain and max(best.share, best.proven_share) >= enough * self._usual_share:
                break
        if self._above is not None:
            starts, ends = best.tracks.before, best.tracks.pixels
            motion = by_neighbours(self._reference, self._newest, self.pixels, starts, ends)
            best = max(best, self._refine(old, size, motion), key=_merit)
        return _Attempt(old[:0]) if size is WIDE and self._is_sensor_pattern(best.tracks) else best

    def _ways(
        self, guess: Array, warp: Array | None, faint: bool
    ) -> Iterator[tuple[ImageMotion | None, float]]:
        """The ways to find the features, and what part of the usual share each has to find."""
        pair = self._reference, self._newest
        if self._guesses_well:
            yield by_guess(self.pixels, guess), 0.92
        elif self._above is None and not faint:
            yield by_few(*pair, self.pixels, guess), 0.92
        yield by_flow(*pair, self.pixels, guess, faint), 0.7
        if warp is not None:
            yield by_lone_flow(*pair, self.pixels, guess, warp), 0.1
        yield by_flow(*pair, self.pixels, self.pixels + common_shift(*pair), faint), 0.7
        if self._failures < 3 or self._above is not None:
            yield by_descriptors(*pair, self.pixels), 0.7
        if self._above is not None:
            yield from ((motion, 0.4) for motion in by_regions(*pair, self.pixels, self._above))

    def _second_look(self, first: _Attempt, guess: Array, warp: Array) -> _Attempt:
        """Fish and caustics lead the flow of a lone feature astray; the others show the way."""
        found, tracks = _among(self.ids, first.tracks.ids), first.tracks
        misses = (tracks.pixels - guess[found])[tracks.ages >= min(tracks.ages.max(), 4)]
        starts = guess + np.median(misses, axis=0)
        starts[found] = tracks.pixels
        motion = ImageMotion(starts, np.tile(warp, (len(starts), 1, 1)))
        second = self._refine(self.tracks, self.size, motion)
        return max(first, second, key=lambda attempt: len(attempt.tracks))

    def _refine(self, old: Tracks, size: PatchSize, motion: ImageMotion | None) -> _Attempt:
        if motion is None:
            return _Attempt(old[:0])
        found, correlation = self._fit(old, size, motion.pixels, motion.warps @ old.warps)
        in_view = size.inside(self._newest, motion.pixels)
        share = len(found) / max(in_view.sum(), len(old) / (4 if self._above is None else 12))
        proven = (found.ages > 2).sum() / max((old.ages[in_view] > 1).sum(), 30)
        return _Attempt(found, share, motion.warps.mean(axis=0), correlation, proven)

    def _fit(
        self, old: Tracks, size: PatchSize, pixels: Array, warps: Array
    ) -> tuple[Tracks, float]:
        """Align patches to the newest image from these starts, and let those that fit learn.

        Also gives their median correlation.
        """
        picture = self._newest
        stretch = np.sqrt(np.einsum("nij,nij->n", warps, warps) / 2)
        usable = size.inside(picture, pixels) & (stretch > 0.5) & (stretch < 2.0)
        old, warps = old[usable], warps[usable]
        if not len(old):
            return old, 0.0
        fit = patches.align(size.image(picture), old.templates, pixels[usable] / size.step, warps)
        learning = np.maximum(1 / (old.ages + 1), _MIN_LEARNING).astype(np.float32)
        templates = fit.patches - old.templates
        templates *= learning[:, None]
        templates += old.templates
        good = (fit.correlations > size.min_correlation) & (fit.sigmas < _MAX_SIGMA_PX)
        found, sigmas = fit.pixels * size.step, fit.sigmas * size.step
        new = Tracks(old.ids, found, old.pixels, sigmas, old.ages + 1, warps, templates)
        return new[good & size.inside(picture, found)], middle(fit.correlations)

    def _is_doubtful_still(self, attempt: _Attempt, guess: Array) -> bool:
        """A weak match far from where a steady vehicle should be is likelier a period off."""
        found, far = attempt.tracks, _FAR * min(self._newest.full.shape)
        if not len(found) or attempt.correlation > _WEAK_CORRELATION or attempt.share > _NEARLY_ALL:
            return False
        expected = guess[_among(self.ids, found.ids)]
        step, miss = (middle(np.hypot(*(at - expected).T)) for at in (found.before, found.pixels))
        return min(step, miss) > far

    def _is_sensor_pattern(self, tracks: Tracks) -> bool:
        """Wide patches see even JPEG blocks and a sensor's fixed noise: faint, and quite still."""
        flow = tracks.pixels - tracks.before
        if not len(flow) or middle(np.hypot(*flow.T)) > 3 * _STILL_PX:
            return False
        if np.hypot(*map(middle, flow.T)) > _STILL_PX:
            return False
        likeness = cv2.matchTemplate(self._reference.faint, self._newest.faint, cv2.TM_CCOEFF_NORMED)
        return bool(likeness[0, 0] < _SENSOR_CORRELATION)


def _merit(attempt: _Attempt) -> float:
    return attempt.share * max(attempt.correlation, 0.1)


def _is_retry(images: int) -> bool:
    return not images % _LONGEST_RETRY or images in (2, 4, 8, 16)


def _among(ids: Array, others: Array) -> Array:
    """As `numpy.isin`, which is ten times slower at this size."""
    ordered = np.sort(others)
    return ordered.searchsorted(ids, "right") > ordered.searchsorted(ids)
