"""The depth ratio: metres for each unit of the monocular track."""

from collections import deque

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.settings.fls import FlsSettings
from savor_ros.papers.fls.arcs import Matches

GATE = 2.0  # sigmas
_GATED_SIGMA = 0.8796  # of a unit normal distribution cut off at the gate
_MAD_SIGMA = 1.4826  # of a normal distribution, over its median absolute deviation
_MIN_SPREAD = 0.002  # of the ratio
_MEMORY_SCANS = 100
_MEMORY_DEPTHS = 0.5  # a monocular scale drifts with the distance, counted in scene depths
_MAX_SPREAD = 0.1  # ratios that scatter more do not come from one scene
MIN_MATCHES = 5  # in a scan, for its median to outvote a wrong one


class DepthRatio:
    """The scale, estimated online from the matches of the recent scans."""

    def __init__(self, rule: str, bias: float = FlsSettings.scale_sigma) -> None:
        """`bias` is the relative error that no averaging removes."""
        self._rule, self._bias = rule, bias
        self._scans: deque[tuple[float, Array]] = deque(maxlen=_MEMORY_SCANS)
        self.value = self.spread = float("nan")  # mean and sigma of one match's ratio
        self.sigma = float("nan")  # of `value`, as a fraction

    @property
    def is_known(self) -> bool:
        return self.spread < _MAX_SPREAD * self.value

    def update(self, matches: Matches, travelled: float) -> None:
        """`travelled` is the length of the track so far, in scene depths."""
        ratios = matches.ratios
        if self._rule == "central":
            ratios = ratios[[np.abs(matches.bearings).argmin()]]
        self._scans.append((travelled, ratios))
        while self._scans[0][0] < travelled - _MEMORY_DEPTHS:
            self._scans.popleft()
        pooled = np.concatenate([ratios for _, ratios in self._scans])
        self.value, self.spread = fit_normal(pooled)
        if self._rule != "likelihood":
            self.value = float(np.median(pooled) if self._rule == "median" else pooled.mean())
        # Scans repeat the same features, so they count as one.
        matches_a_scan = len(pooled) / len(self._scans)
        self.sigma = float(np.hypot(self.spread / self.value / np.sqrt(matches_a_scan), self._bias))


def fit_normal(samples: Array) -> tuple[float, float]:
    """The most likely mean and sigma of the samples that lie within the gate of that same mean."""
    mean = float(np.median(samples))
    sigma = _MAD_SIGMA * float(np.median(np.abs(samples - mean)))
    for _ in range(5):
        inside = samples[np.abs(samples - mean) <= GATE * max(sigma, _MIN_SPREAD * mean)]
        mean, sigma = float(inside.mean()), float(inside.std()) / _GATED_SIGMA
    return mean, max(sigma, _MIN_SPREAD * mean)
