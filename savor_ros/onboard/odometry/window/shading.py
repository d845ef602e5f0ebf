"""Measures how much the ground's appearance changes across the view, as it does under a lamp.

Shading that moves with the vehicle biases features by a pixel or so, smoothly across the image. No
residual shows that; it passes for an error of the lens, the sonar's mount or the speed of sound.
"""

from collections import deque

import numpy as np

from savor_ros.core.arrays import upper_median
from savor_ros.core.geometry import Array
from savor_ros.onboard.tracking.tracks import Tracks

_HARMLESS_LOSS, _WORST_LOSS = 0.02, 0.08  # of correlation in two keyframes; daylight loses 0.01
_MAX_BIAS = 3.0  # prior sigmas of the rig, at the worst loss
_MIN_CORRELATION = 0.85  # below this, noise hides a change
_MIN_FEATURES = 10
_MEMORY = 30  # keyframes


class Shading:
    """Tracks how fast the features' templates lose correlation with the images."""

    def __init__(self) -> None:
        # The features of the last keyframes, and how well each fitted the image after.
        self._earlier: deque[tuple[Tracks, Array]] = deque(maxlen=2)
        self._losses: deque[float] = deque(maxlen=_MEMORY)

    @property
    def shading_bias(self) -> float:
        """The calibration error that shading may mimic, in the rig's nominal prior sigmas."""
        loss = upper_median(np.array(self._losses)) if self._losses else 0.0
        return float(np.interp(loss, (_HARMLESS_LOSS, _WORST_LOSS), (0.0, _MAX_BIAS)))

    def add(self, before: Tracks, after: Tracks) -> None:
        """Take a keyframe's features with their templates, and with their patches an image later.

        The loss is by the ratio of a template's correlation two keyframes later to that at first.
        Image noise lowers both alike, so it cancels.
        """
        if len(self._earlier) == 2:
            old, at_first = self._earlier[0]
            rows, at_last = _correlations(old, after)
            if (
                len(rows) >= _MIN_FEATURES
                and (fit := upper_median(at_first[rows])) > _MIN_CORRELATION
            ):
                self._losses.append(max(1 - upper_median(at_last) / fit, 0.0))
        rows, at_first = _correlations(before, after)
        self._earlier.append((before[rows], at_first))


def _correlations(first: Tracks, second: Tracks) -> tuple[Array, Array]:
    """The rows of `first` that are in `second` too, and the ZNCC of their patches."""
    _, rows, others = np.intersect1d(first.ids, second.ids, True, return_indices=True)
    if first.templates.shape[1] != second.templates.shape[1]:
        return rows[:0], np.empty(0)
    order = rows.argsort()
    one, other = first.templates[rows[order]], second.templates[others[order]]
    one, other = (patches - patches.mean(axis=1, keepdims=True) for patches in (one, other))
    norms = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
    return rows[order], np.einsum("np,np->n", one, other) / (norms + 1)
