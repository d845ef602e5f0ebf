"""Finds field joints, which show in the mosaic as regularly spaced bands across a pipe."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from savor_ros.ashore.findings.profile import Pipe
from savor_ros.core.geometry import Array

Colours = Callable[[Array], Array]  # places (rows, columns, 2) to colours; NaN where unseen

BAND = np.dtype([(name, float) for name in ("distance", "width", "contrast", "sigmas")])

_STEP = 0.02  # m along the pipe
_PIECE = 200  # steps that are sampled at once
_LANES = np.linspace(-0.6, 0.6, 9)  # radii from the crown; the flanks may lie in shadow
_WIDTHS = 0.14, 0.22, 0.32, 0.46, 0.66, 0.94  # m, from a taped weld to a concrete cut-back
_COAT, _EDGE = 0.22, 0.04  # m: the coat that a band is held against, and the blur between them
_LEAST_NOISE = 0.008  # of log brightness, about one grey level
_FAINT, _CLEAR, _CERTAIN = 2.5, 4.0, 7.0  # sigmas to fit a spacing, to set one, and to need none
_SPACINGS = 2.5, 30.0  # m, from ductile iron to double joints
_SLACK = 0.2, 0.03  # m and share of the spacing, by which one length differs from the next
_MOST_SKIPPED = 3  # joints in a row that may be hidden


@dataclass(frozen=True, eq=False)
class Joints:
    bands: Array  # of BAND; the contrast is a log ratio to the coat, so negative if darker
    spacing: float | None  # None unless three or more show it


def find_joints(pipe: Pipe, colours: Colours) -> Joints:
    distance = np.arange(0, pipe.distance[-1], _STEP)
    pieces = np.split(distance, np.arange(_PIECE, len(distance), _PIECE))
    lanes = [colours(pipe.beside(piece, _LANES * pipe.diameter / 2)) for piece in pieces]
    brightness = np.log(np.concatenate(lanes).mean(axis=2) + 1.0)
    for stretch in pipe.stretches:
        if stretch.kind != "free span":
            brightness[(distance > stretch.start - 0.2) & (distance < stretch.end + 0.2)] = np.nan
    return joints_in(brightness)


def joints_in(brightness: Array) -> Joints:
    """The joints in the log `brightness` (steps, lanes), which is NaN where the pipe is hidden."""
    bands, is_shown = _bands(brightness)
    patterns = [_pattern(bands[bands["contrast"] * sign > 0], is_shown) for sign in (-1, 1)]
    found = [pattern for pattern in patterns if pattern is not None]
    if found:
        return max(found, key=lambda joints: joints.bands["sigmas"].sum())
    # One or two cannot show a spacing. More that show none are stains or growth.
    certain = bands[bands["sigmas"] >= _CERTAIN]
    return Joints(certain if len(certain) <= 3 else certain[:0], None)


def _bands(brightness: Array) -> tuple[Array, Array]:
    """The bands, and the steps at which enough of the pipe is seen for a band to show.

    In a band, most lanes are darker, or lighter, than the coating on both sides.
    """
    contrasts, sigmas = np.zeros((2, len(_WIDTHS), len(brightness)))
    is_shown, coat = np.zeros(len(brightness), bool), _running_mean(brightness, _COAT)
    for row, width in enumerate(_WIDTHS):
        shift = round(((width + _COAT) / 2 + _EDGE) / _STEP)
        padded = np.pad(coat, ((shift, shift), (0, 0)), constant_values=np.nan)
        steps = _running_mean(brightness, width) - [padded[: -2 * shift], padded[2 * shift :]]
        shown = np.isfinite(steps).all(axis=0).mean(axis=1) > 0.5
        if shown.any():
            behind, ahead = np.nanmedian(steps[:, shown], axis=2)
            noise = max(1.4826 * np.median(np.abs(behind + ahead) / 2), _LEAST_NOISE)
            contrasts[row, shown] = np.median([behind, ahead, 0 * ahead], axis=0)
            sigmas[row], is_shown = np.abs(contrasts[row]) / noise, is_shown | shown
    bands = []
    for signed in (sigmas * (contrasts < 0), sigmas * (contrasts > 0)):
        best, reach = signed.max(axis=0), round(_WIDTHS[-1] / _STEP)
        peaks = np.flatnonzero((best >= _FAINT) & (best == maximum_filter1d(best, 2 * reach + 1)))
        for plateau in np.split(peaks, np.flatnonzero(np.diff(peaks) > reach) + 1):
            if not len(plateau):
                continue
            peak = plateau[len(plateau) // 2]
            row = int(signed[:, peak].argmax())
            bands.append((peak * _STEP, _WIDTHS[row], contrasts[row, peak], signed[row, peak]))
    return np.array(sorted(bands), BAND), is_shown


def _running_mean(values: Array, length: float) -> Array:
    """The mean over this length along the pipe. It is NaN where a fifth or more is missing."""
    size, known = round(length / _STEP) | 1, np.isfinite(values)
    total, share = (
        uniform_filter1d(part.astype(float), size, axis=0, mode="constant")
        for part in (np.where(known, values, 0), known)
    )
    return total / np.where(share > 0.8, share, np.nan)


def _pattern(bands: Array, is_shown: Array) -> Joints | None:
    """The bands that follow one another at the spacing which explains the clear ones best."""
    places, is_clear = bands["distance"], bands["sigmas"] >= _CLEAR
    weights = np.minimum(bands["sigmas"], 2 * _CERTAIN)[is_clear]
    apart = np.abs(places[is_clear, None] - places)
    spacings = np.unique(apart[(apart >= _SPACINGS[0]) & (apart <= _SPACINGS[1])].round(1))

    def support(spacing: float) -> float:
        """A clear band counts for each neighbour that is there, and against each that is not."""
        expected = places[is_clear] + np.array([[-spacing], [spacing]])
        is_met = _miss(expected, places) < _slack(spacing)
        could_show = np.interp(expected / _STEP, np.arange(len(is_shown)), is_shown, 0, 0) == 1
        return float((weights * np.where(is_met, 1, -0.5 * could_show)).sum())

    supports = np.array([support(spacing) for spacing in spacings])
    if not len(supports) or supports.max() <= 0:
        return None
    # Every second joint is as regular as every joint, so the shortest good spacing is taken.
    good = supports >= 0.7 * supports.max()
    alike = good & (spacings < 1.3 * spacings[good][0])
    joints = bands[_chained(bands, float(np.median(spacings[alike])))]
    steps = np.diff(joints["distance"])
    single = steps[np.abs(steps / spacings[alike][0] - 1) < 0.3]
    if len(joints) < 3 or not len(single) or joints["sigmas"].sum() < 3 * _CLEAR:
        return None
    joints["width"] = np.median(joints["width"])  # they are alike, and a faint one reads badly
    return Joints(joints, float(np.median(single)))


def _chained(bands: Array, spacing: float) -> Array:
    """Which bands lie a whole number of pipe lengths from a clear band.

    A short length of pipe (a pup piece) starts a new chain.
    """
    apart = np.abs(bands["distance"][:, None] - bands["distance"])
    lengths = np.rint(apart / spacing)
    linked = (lengths >= 1) & (lengths <= _MOST_SKIPPED + 1)
    linked &= np.abs(apart - lengths * spacing) < _slack(spacing) * np.sqrt(lengths)
    is_clear = bands["sigmas"] >= _CLEAR
    chosen = is_clear & (linked & (is_clear | (lengths == 1))).any(axis=1)
    while (more := ~chosen & (linked & (lengths <= 2))[:, chosen].any(axis=1)).any():
        chosen |= more
    # Of two that are closer than any pipe is long, one is something else.
    sigmas = np.where(chosen, bands["sigmas"], 0)
    return chosen & (sigmas >= np.where(apart < _SPACINGS[0] / 2, sigmas, 0).max(axis=1))


def _slack(spacing: float) -> float:
    return _SLACK[0] + _SLACK[1] * spacing


def _miss(expected: Array, places: Array) -> Array:
    """From each expected place to the nearest of the sorted `places`."""
    after = np.searchsorted(places, expected)
    return np.abs(places.take([after - 1, after], mode="clip") - expected).min(axis=0)
