"""Finds bands around a pipe in the brightness along its top. Any of them may be a field joint.

A band has two sharp, straight edges that cross the whole top of the pipe, and an even tone between
them. Caustics, fish and growth have curved edges, and a seam of the mosaic has only one. Light and
shadow fall on the seabed to both sides as well.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from savor_ros.core.geometry import Array

_FIELDS = "distance", "width", "contrast", "sigmas", "confidence"
BAND = np.dtype([(name, float) for name in _FIELDS])  # the confidence is that of being a joint
STEP = 0.02  # m along the pipe

# Lengths are in steps.
_HALF_WIDTHS = np.arange(3, 26)  # from a taped weld of 0.12 m to a concrete cut-back of 1 m
_EDGE_SCALES = 1, 3, 5  # over which the brightness is averaged on each side of an edge
_COAT, _BLUR = 11, 2  # the coat that a band is held against, and what is left out at each edge
_GLINT = 5  # a bright line that is thinner than this is a caustic
_SLANTS = 0, -3, 3  # of the outer lanes; errors of pose and height shear the mosaic
_AGREEING = 0.35  # the share of the lanes that may show less of a step than is credited
_LEAST_NOISE = 0.008  # of log brightness, about one grey level
_FAINTEST = 1.8  # sigmas
_BED_SHARE = 0.4  # of a band's contrast that the seabed's own texture may well show beside it
_INTERIOR = 1 / 3  # the weight of the tone between the edges; the two edges have the rest
_ECHO = 1.5  # times as clear as a band that one beside it must be, to explain it


def find_bands(brightness: Array, beside: Array | None = None) -> tuple[Array, Array]:
    """The bands in order, and the steps at which enough of the pipe is seen for one to show.

    `brightness` (steps, lanes) is a logarithm, and is NaN where the pipe is hidden. `beside`
    (steps, 2) is that of the seabed on the left and on the right. The confidences are left at 0.
    """
    lanes = _without_glints(brightness)
    contrasts = [_agreed(_contrast(lanes, half)) for half in _HALF_WIDTHS]
    interiors = [contrast / _noise(contrast) for contrast in contrasts]
    edges = np.column_stack([_edges(_slanted(lanes, slant)) for slant in _SLANTS])
    edges /= _noise(edges[:, 0])
    bands = []
    for sign in (-1, 1):
        sigmas = np.zeros((len(_HALF_WIDTHS), len(lanes)))
        for row, half in enumerate(_HALF_WIDTHS):
            both = np.minimum(sign * _ahead(edges, -half), -sign * _ahead(edges, half))
            edge, interior = np.fmax.reduce(both, axis=1), sign * interiors[row]
            sigmas[row] = np.fmax(edge, 0) ** (1 - _INTERIOR) * np.fmax(interior, 0) ** _INTERIOR
        best, reach = sigmas.max(axis=0), 2 * _HALF_WIDTHS[-1]
        peaks = np.flatnonzero((best >= _FAINTEST) & (best == maximum_filter1d(best, reach + 1)))
        for peak in peaks[np.diff(peaks, prepend=-reach) > reach // 2]:
            row = int(sigmas[:, peak].argmax())
            half, contrast = _HALF_WIDTHS[row], contrasts[row][peak]
            own = 1.0 if beside is None else _own_share(beside, peak, half, contrast)
            bands.append((peak * STEP, 2 * half * STEP, contrast, own * best[peak], 0.0))
    return _without_echoes(np.array(sorted(bands), BAND)), np.isfinite(
        contrasts[len(contrasts) // 2]
    )


def _without_echoes(bands: Array) -> Array:
    """The coat beside a clear band shares one of its edges, and so passes for a fainter band."""
    places, widths, sigmas = bands["distance"], bands["width"], bands["sigmas"]
    is_near = np.abs(places - places[:, None]) < (widths + widths[:, None]) / 2 + _COAT * STEP
    return bands[~(is_near & (sigmas > _ECHO * sigmas[:, None])).any(axis=1)]


def _without_glints(brightness: Array) -> Array:
    """Caustics only add light, and in thin lines, so a morphological opening takes most away."""
    is_hidden = np.isnan(brightness)
    eroded = minimum_filter1d(np.where(is_hidden, np.inf, brightness), _GLINT, axis=0)
    opened = maximum_filter1d(np.where(is_hidden, -np.inf, eroded), _GLINT, axis=0)
    return np.where(is_hidden, np.nan, opened)


def _slanted(lanes: Array, slant: int) -> Array:
    shifts = np.rint(np.linspace(-slant, slant, lanes.shape[1])).astype(int)
    return np.column_stack([_ahead(lane, by) for lane, by in zip(lanes.T, shifts, strict=True)])


def _edges(lanes: Array) -> Array:
    """How much brighter the pipe becomes at each step, in most of its lanes."""
    means = [(_running_mean(lanes, size), size // 2 + 1) for size in _EDGE_SCALES]
    return _agreed(np.mean([_ahead(mean, by) - _ahead(mean, -by) for mean, by in means], axis=0))


def _contrast(lanes: Array, half_width: int) -> Array:
    """How much brighter each lane is within a band about each step than on the coat around it."""
    coat, apart = _running_mean(lanes, _COAT), half_width + _BLUR + _COAT // 2
    around = (_ahead(coat, apart) + _ahead(coat, -apart)) / 2
    return _running_mean(lanes, 2 * half_width - 1) - around


def _agreed(steps: Array) -> Array:
    """The step that most lanes show at least. It is NaN unless over half of them are seen."""
    ordered, seen = np.sort(steps, axis=1), np.isfinite(steps).sum(axis=1)
    rank, rows = np.rint(_AGREEING * (seen - 1)).astype(int), np.arange(len(steps))
    agreed = np.maximum(ordered[rows, rank], 0) + np.minimum(ordered[rows, seen - 1 - rank], 0)
    return np.where(2 * seen > steps.shape[1], agreed, np.nan)


def _noise(values: Array) -> float:
    """The coat's own sigma. Of normal noise, 85 % lies within 1.44 sigmas."""
    known = np.abs(values[np.isfinite(values)])
    return max(float(np.percentile(known, 85)) / 1.44, _LEAST_NOISE) if len(known) else np.inf


def _own_share(beside: Array, step: int, half_width: int, contrast: float) -> float:
    """1 for a band that stops at the pipe's sides, down to 0 for one that goes on beyond both."""
    first = max(step - half_width - _BLUR - _COAT, 0)
    near = beside[first : step + half_width + _BLUR + _COAT + 1]
    shares = _contrast(near, half_width)[step - first] / contrast
    return float(np.interp(np.nan_to_num(shares.min()), (_BED_SHARE, 1), (1, 0)))


def _running_mean(values: Array, size: int) -> Array:
    """The mean over so many steps. It is NaN where half or more of them are missing."""
    known = np.isfinite(values)
    total, share = (
        uniform_filter1d(part.astype(float), size, axis=0, mode="constant")
        for part in (np.where(known, values, 0), known)
    )
    return total / np.where(share > 0.5, share, np.nan)


def _ahead(values: Array, steps: int) -> Array:
    """At each step, the values so many steps further on."""
    index = np.arange(len(values)) + steps
    moved = values.take(index, axis=0, mode="clip")
    moved[(index < 0) | (index >= len(values))] = np.nan
    return moved
