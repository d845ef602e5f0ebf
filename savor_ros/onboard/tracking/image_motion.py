"""Coarse motion of features between two images, by methods of rising cost and reach."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import cv2
import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array
from savor_ros.onboard.tracking.descriptors import Described, DescriptorMatcher
from savor_ros.onboard.tracking.regions import match_regions

_WINDOW, _FAINT_WINDOW = 11, 25  # px, of Lucas–Kanade
_LEVELS = 2  # of its pyramid, above the half-size image
_CAUSTIC_PX = 7  # at half size; what is wider than this may be moving light
_CLIP = 3.5  # times the median contrast
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.1)
_MIN_INLIERS = 6  # twice the minimal set of an affine motion
_MIN_HOMOGRAPHY_INLIERS = 12  # with fewer, the fit is affine
_SPARSE_FEATURES = 24  # whose flow corrects the prediction of all
_MIN_SPARSE_INLIERS = 0.5  # of those; a minority may be on a fish
_RANSAC_PX = 1.5  # the inlier threshold
_GOOD_GUESS_PX = 3.0  # a median error above this makes the flow run again
_MAX_STRETCH = 0.8  # from one image to the next; more is a false fit
_MIN_DENSE_FIT = 5 * _MIN_INLIERS  # points, for a quadratic field or a refined homography
_MAX_COORDINATE = 1e4  # px; keeps a wild prediction within what OpenCV's flow takes


@dataclass(frozen=True, eq=False)
class Picture:
    """An enhanced image, with what the trackers derive from it cached."""

    full: Array

    @cached_property
    def half(self) -> Array:
        """Flow runs at this size, and the tolerances above are in its pixels."""
        return cv2.pyrDown(self.full)

    @cached_property
    def faint(self) -> Array:
        """High-passed and clipped at half size, so that no edge or caustic outweighs the ground."""
        mean = cv2.blur(self.half, (_CAUSTIC_PX, _CAUSTIC_PX))
        detail = cv2.subtract(self.half, mean, dtype=cv2.CV_16S)
        limit = _CLIP * upper_median(np.abs(detail[::9, ::9]).ravel()) + 1
        return cv2.addWeighted(detail, 127 / limit, detail, 0, 128, dtype=cv2.CV_8U)

    @cached_property
    def described(self) -> Described:
        """SIFT's blobs suit faint ground, and bear the change of view between oblique stills."""
        return _matcher().describe(self.half)


@dataclass(frozen=True, eq=False)
class ImageMotion:
    """Where each feature has roughly moved to, and its local affine warp."""

    pixels: Array  # (N, 2)
    warps: Array  # (N, 2, 2) how the image around each feature turned and scaled


def by_guess(pixels: Array, guess: Array) -> ImageMotion | None:
    """Take the guess as it is, and the warps from the quadratic field that fits it best."""
    if len(pixels) < _MIN_DENSE_FIT:
        return None
    u, v = ((pixels - pixels.mean(axis=0)) / 100).T
    one, none = np.ones_like(u), np.zeros_like(u)
    terms = np.array([one, u, v, u * u, u * v, v * v])
    field = np.linalg.solve(terms @ terms.T + 1e-6 * np.eye(6), terms @ (guess - pixels))
    slopes = np.array([[none, one, none, 2 * u, v, none], [none, none, one, none, u, 2 * v]])
    return _plausible(guess / 2, np.eye(2) + (field.T @ slopes).transpose(2, 1, 0) / 100)


def by_sparse_flow(
    before: Picture, now: Picture, pixels: Array, guess: Array
) -> ImageMotion | None:
    """Correct the prediction by the flow of a few features: its error is mostly a rotation."""
    if len(pixels) < 2 * _SPARSE_FEATURES:
        return None
    subset = slice(None, None, len(pixels) // _SPARSE_FEATURES)
    start, expected = (_bounded(at[subset] / 2).astype(np.float32) for at in (pixels, guess))
    end, _ = _flow(before.half, now.half, start, expected.copy(), levels=1)
    affine, inliers = cv2.estimateAffine2D(2 * expected, 2 * end, None, cv2.RANSAC, _RANSAC_PX)
    if affine is None or inliers.mean() < _MIN_SPARSE_INLIERS:
        return None
    return by_guess(pixels, guess @ affine[:, :2].T + affine[:, 2])


def global_shift(before: Picture, now: Picture, weights: Array | float = 1.0) -> Array:
    """The shift (2,) at which two images correlate best. `weights` are at a quarter of the size."""
    first, second = (
        cv2.dft(np.subtract(cv2.pyrDown(picture.faint), 128, dtype=np.float32) * weights)
        for picture in (before, now)
    )
    scores = cv2.idft(cv2.mulSpectrums(second, first, 0, conjB=True), flags=cv2.DFT_REAL_OUTPUT)
    size = np.array(scores.shape[::-1])
    return 4.0 * ((cv2.minMaxLoc(scores)[3] + size // 2) % size - size // 2)


def by_flow(
    before: Picture, now: Picture, pixels: Array, guess: Array, faint: bool = False
) -> ImageMotion | None:
    """Pyramidal Lucas–Kanade from `guess`. None when the features agree on no motion.

    On `faint` ground it takes wider windows, and keeps only the homography's inliers.
    """
    start, guess = (pixels / 2).astype(np.float32), _bounded(guess / 2)
    window = _FAINT_WINDOW if faint else _WINDOW
    for _ in range(2):
        end, found = _flow(before.half, now.half, start, guess.astype(np.float32), window)
        homography = _homography(start[found], end[found], _RANSAC_PX)
        if homography is None:
            return None
        transferred, warps = _transfer(homography, start)
        # From a poor guess only some features converge; restart the rest from their offset.
        offset = np.array([upper_median(along) for along in (transferred - guess).T])
        if np.linalg.norm(offset) < _GOOD_GUESS_PX:
            break
        guess = guess + offset
    if faint:
        found &= np.hypot(*(end - transferred).T) < 2 * _RANSAC_PX
    return _plausible(np.where(found[:, None], end, transferred), warps)


def flow_homography(
    before: Array, now: Array, starts: Array, guess: Array
) -> tuple[Array, Array] | None:
    """The RANSAC homography of these points' flow, and where it takes them."""
    if len(starts) < _MIN_INLIERS:
        return None
    starts = starts.astype(np.float32)
    ends, found = _flow(before, now, starts, guess.astype(np.float32), 2 * _WINDOW - 5, 1)
    homography = _homography(starts[found], ends[found], _RANSAC_PX)
    return None if homography is None else (homography, _transfer(homography, starts)[0])


def by_lone_flow(
    before: Picture, now: Picture, pixels: Array, guess: Array, warp: Array
) -> ImageMotion | None:
    """Lucas–Kanade without RANSAC, for very few features, with the image's `warp` given."""
    start, guess = (_bounded(at / 2).astype(np.float32) for at in (pixels, guess))
    end, found = _flow(before.half, now.half, start, guess.copy())
    return _plausible(np.where(found[:, None], end, guess), np.tile(warp, (len(start), 1, 1)))


def by_descriptors(before: Picture, now: Picture, pixels: Array) -> ImageMotion | None:
    """For a step that flow cannot bridge: match descriptors, warp the image, and run flow."""
    first, second = before.described, now.described
    a, b = _matcher().match(first, second)
    return _by_matches(before, now, pixels, first.pixels[a], second.pixels[b], 2 * _RANSAC_PX)


def by_regions(
    before: Picture, now: Picture, pixels: Array, above: Array
) -> Iterator[ImageMotion | None]:
    """By correlating regions of stills. `above` takes either image to a view from above."""
    for found in match_regions(before.half, now.half, above @ np.diag([2.0, 2.0, 1.0])):
        yield _by_homography(before, now, pixels, *found)


def by_neighbours(
    before: Picture, now: Picture, pixels: Array, starts: Array, ends: Array
) -> ImageMotion | None:
    """Guided matching: the features found, from `starts` to `ends`, predict the others."""
    return _by_matches(before, now, pixels, starts / 2, ends / 2, 4 * _RANSAC_PX)


def _by_matches(
    before: Picture, now: Picture, pixels: Array, starts: Array, ends: Array, tolerance: float
) -> ImageMotion | None:
    """By the RANSAC inliers of these half-size matches. A few fix only an affine motion."""
    if len(starts) < _MIN_INLIERS:
        return None
    motion, inliers = cv2.findHomography(starts, ends, cv2.RANSAC, tolerance)
    if motion is None or inliers.sum() < _MIN_HOMOGRAPHY_INLIERS:
        motion, inliers = cv2.estimateAffine2D(starts, ends, None, cv2.RANSAC, tolerance)
        if motion is None or inliers.sum() < _MIN_INLIERS:
            return None
        motion = np.vstack([motion, (0.0, 0.0, 1.0)])
    kept = inliers[:, 0].astype(bool)
    return _by_homography(before, now, pixels, motion, starts[kept], ends[kept])


def _by_homography(
    before: Picture, now: Picture, pixels: Array, homography: Array, starts: Array, ends: Array
) -> ImageMotion | None:
    """Warp the first image, and run flow from where the nearest match puts each feature."""
    transferred, warps = _transfer(homography, pixels / 2)
    start = _bounded(transferred).astype(np.float32)
    nearest = np.linalg.norm(pixels[:, None] / 2 - starts, axis=2).argmin(axis=1)
    guess = start + (ends - _transfer(homography, starts)[0])[nearest].astype(np.float32)
    warped = cv2.warpPerspective(before.half, homography, now.half.shape[::-1], borderValue=128)
    end, found = _flow(warped, now.half, start, guess.copy(), _FAINT_WINDOW, 1)
    return _plausible(np.where(found[:, None], end, guess), warps)


@cache
def _matcher() -> DescriptorMatcher:
    return DescriptorMatcher("sift", 1000, 0.9)


def _bounded(pixels: Array) -> Array:
    return np.clip(pixels, -_MAX_COORDINATE, _MAX_COORDINATE)


def _flow(
    before: Array,
    now: Array,
    start: Array,
    guess: Array,
    window: int = _WINDOW,
    levels: int = _LEVELS,
) -> tuple[Array, Array]:
    end, found, _ = cv2.calcOpticalFlowPyrLK(
        before,
        now,
        start,
        guess,
        winSize=(window, window),
        maxLevel=levels,
        criteria=_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW | cv2.OPTFLOW_LK_GET_MIN_EIGENVALS,
    )
    return end, found[:, 0].astype(bool)


def _homography(start: Array, end: Array, tolerance: float) -> Array | None:
    """A RANSAC homography, or a similarity where the inliers are few."""
    if len(start) < 3:
        return None
    start, end = start.astype(np.float32), end.astype(np.float32)
    similarity, inliers = cv2.estimateAffinePartial2D(
        start, end, ransacReprojThreshold=4 * tolerance, maxIters=200, refineIters=1
    )
    if similarity is None or inliers.sum() < min(_MIN_INLIERS, len(start)):
        return None
    inliers = inliers[:, 0].astype(bool)
    if inliers.sum() >= _MIN_DENSE_FIT:
        homography, _ = cv2.findHomography(
            start[inliers], end[inliers], cv2.RANSAC, tolerance, maxIters=50
        )
        if homography is not None:
            return homography
    return np.vstack([similarity, (0.0, 0.0, 1.0)])


def _transfer(homography: Array, pixels: Array) -> tuple[Array, Array]:
    """Where the homography takes each pixel, and its derivative there."""
    mapped = pixels @ homography[:, :2].T + homography[:, 2]
    weight = np.maximum(mapped[:, 2:], 1e-6)
    transferred = mapped[:, :2] / weight
    warps = (homography[:2, :2] - transferred[:, :, None] * homography[2, :2]) / weight[:, :, None]
    return transferred, warps


def _plausible(half_pixels: Array, warps: Array) -> ImageMotion | None:
    area = upper_median(warps[:, 0, 0] * warps[:, 1, 1] - warps[:, 0, 1] * warps[:, 1, 0])
    if not (1 + _MAX_STRETCH) ** -2 < area < (1 + _MAX_STRETCH) ** 2:
        return None
    return ImageMotion(2.0 * half_pixels.astype(float), warps)
