"""What is taken from an imaging sonar's scan: its leading edge, and its point-like echoes."""

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import SonarScan

_SPECKLE_CELLS = 2.0  # the sigma of the blur that removes speckle
_CLAHE_CLIP, _CLAHE_TILES = 2.0, (4, 1)  # tiles side by side, so that a beam keeps its order
_MIN_PEAK = 0.02  # of full scale
_MIN_CONTRAST = 2.5  # of an echo over the water in front of it
_EDGE_CELLS = np.arange(-6, 7)
_EDGE_HEIGHT = 0.9  # of the peak; the pulse and a decibel scale both spread an edge inward
_PEAK_CELLS, _SPOT_CELLS = 1.0, 1.5  # sigmas of the blurs that locate a spot, and measure it
_BORDER = 3  # cells


def leading_edge(scan: SonarScan, threshold: float, min_range: float) -> Array:
    """The range of each beam's nearest strong return; NaN for a beam with none.

    `threshold` is a fraction of the brightest echo, once the scan is smoothed and equalised.
    """
    ranges, intensity = _beyond(scan, min_range)
    if len(ranges) < len(_EDGE_CELLS):
        return np.full(len(scan.bearings), np.nan)
    smooth = cv2.GaussianBlur(intensity, (0, 0), _SPECKLE_CELLS)
    scaled = cv2.convertScaleAbs(smooth, alpha=255 / max(float(smooth.max()), _MIN_PEAK))
    strong = cv2.createCLAHE(_CLAHE_CLIP, _CLAHE_TILES).apply(scaled) > 255 * threshold
    first, beams = strong.argmax(axis=0), np.arange(len(scan.bearings))

    # Equalising lifts the noise of empty water too; an echo stands clear of what precedes it.
    cells = np.clip(first + _EDGE_CELLS[:, None], 0, len(ranges) - 1)
    sums = cv2.integral(scaled)
    water = (sums[cells[0], beams + 1] - sums[cells[0], beams]) / np.maximum(cells[0], 1)
    is_echo = (cells[0] > 0) & (scaled[cells, beams].max(axis=0) > _MIN_CONTRAST * water)

    # Smoothing and brightness move a threshold's crossing, so find the edge in the sharp scan.
    sharp = cv2.GaussianBlur(intensity, (3, 1), 0)[cells, beams]
    return np.where(is_echo, _at(ranges, cells[0] + _rise(sharp)), np.nan)


def point_echoes(scan: SonarScan, contrast: float, min_range: float, most: int) -> Array:
    """Range and bearing (N, 2) of the clearest spots: peaks that fall away on every side.

    The echo of a wall or a piling is a line, and a bright place on it slides as the sonar moves.
    """
    ranges, intensity = _beyond(scan, min_range)
    if min(intensity.shape) <= 2 * _BORDER:
        return np.empty((0, 2))
    sharp = cv2.GaussianBlur(intensity, (0, 0), _PEAK_CELLS)
    is_peak = (sharp == cv2.dilate(sharp, np.ones((3, 3), np.uint8))) & (sharp > contrast)
    rows, beams = np.array(np.nonzero(is_peak[_BORDER:-_BORDER, _BORDER:-_BORDER])) + _BORDER
    beside = np.array([[-1], [0], [1]])
    smooth = cv2.GaussianBlur(intensity, (0, 0), _SPOT_CELLS)
    heights = _spot_heights(smooth[rows + beside[:, None], beams + beside])
    best = np.argsort(-heights)[: min(most, (heights > contrast).sum())]
    rows, beams = rows[best], beams[best]
    down = _parabola_peak(sharp[rows + beside, beams])
    across = _parabola_peak(sharp[rows, beams + beside])
    return np.column_stack([_at(ranges, rows + down), _at(scan.bearings, beams + across)])


def _spot_heights(patches: Array) -> Array:
    """The height of a round spot that curves as each patch (3, 3, N) does where it curves least."""
    down = 2 * patches[1, 1] - patches[0, 1] - patches[2, 1]
    across = 2 * patches[1, 1] - patches[1, 0] - patches[1, 2]
    mixed = (patches[0, 0] + patches[2, 2] - patches[0, 2] - patches[2, 0]) / 4
    return 4 * _SPOT_CELLS**2 * ((down + across) / 2 - np.hypot((down - across) / 2, mixed))


def _parabola_peak(heights: Array) -> Array:
    """Where the parabola through each column of three peaks, from the middle one."""
    before, middle, after = heights
    return (after - before) / (2 * np.maximum(2 * middle - before - after, 1e-9))


def _at(axis: Array, places: Array) -> Array:
    return np.interp(places, np.arange(len(axis)), axis)


def _rise(profiles: Array) -> Array:
    """Where each column first comes near its peak, between rows."""
    level, columns = profiles.max(axis=0) * _EDGE_HEIGHT, np.arange(profiles.shape[1])
    after = np.maximum((profiles >= level).argmax(axis=0), 1)
    low, high = profiles[after - 1, columns], profiles[after, columns]
    return after - np.clip((high - level) / np.maximum(high - low, 1e-9), 0, 1)


def _beyond(scan: SonarScan, min_range: float) -> tuple[Array, Array]:
    start = np.searchsorted(scan.ranges, min_range)
    return scan.ranges[start:], scan.intensity[start:]
