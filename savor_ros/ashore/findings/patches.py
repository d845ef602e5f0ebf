"""Matches a patch of seabed between two dives, by masked normalised cross-correlation.

A place is the complex number x + iy, so that a similarity is `turn * place + shift`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.spatial import cKDTree

from savor_ros.ashore.findings.profile import Pipe
from savor_ros.core.geometry import Array

SIDE = 8.0  # m: several hummocks, but too short for either dive to drift

_PIXEL = 0.06
_BLURS = 0.15, 0.08  # m, for height and brightness: above the sonar's noise, and that of turning
_CLEARANCE = 0.15  # m beside a pipe, which may have moved and so must not be matched
_STRIP = 2.0  # m: a few seconds of pings, which share one error of the track
_LEAST_AREA = 5.0  # m² that both dives saw
_LEAST_CORRELATIONS = 0.7, 0.45, 0.35  # above what unrelated seabeds reach; relief is the smoother
_LEAST_LEAD = 0.12  # over any rival
_PEAK = 0.45  # m: the half-width of a correlation peak, beyond which any other is a rival


@dataclass(frozen=True, eq=False)
class DiveSurface:
    """A dive's ground, in that dive's own frame."""

    ground: Callable[[Array], Array]  # x and y (rows, columns, 2) to height and brightness
    pipes: Sequence[Pipe]

    def at(self, places: Array) -> Array:
        return self.ground(as_points(places))

    def seabed(self, places: Array) -> Array:
        """As `at`, with NaN on the pipes."""
        values = self.at(places)
        for pipe, stations in zip(self.pipes, self._stations, strict=True):
            reach = pipe.diameter / 2 + _CLEARANCE
            away = stations.query(as_points(places), distance_upper_bound=reach)[0]
            values[away < reach] = np.nan
        return values

    @cached_property
    def _stations(self) -> list[cKDTree]:
        return [cKDTree(pipe.centre[:, :2]) for pipe in self.pipes]


@dataclass(frozen=True, eq=False)
class Match:
    """Where a patch of this dive was found in the other one, and how clearly."""

    here: complex
    there: complex
    turn: complex  # as it was guessed
    correlations: Array  # of the heights, of the brightness, and the mean of those that overlap
    rivals: Array  # the best of each at any other place

    @property
    def is_tie(self) -> bool:
        """Whether the match is clear enough to be a tie point.

        One layer may decide alone, since a bed may be flat, or be lit differently in another year.
        """
        is_good = self.correlations >= _LEAST_CORRELATIONS
        return bool((is_good & (self.correlations - self.rivals >= _LEAST_LEAD)).any())


class SeabedPatch:
    """A square of one dive's seabed, filtered for matching."""

    def __init__(
        self, surface: DiveSurface, centre: complex, heading: float | None = None, layers: int = 2
    ) -> None:
        """A `heading` keeps only a strip across that heading. One layer keeps only the heights."""
        self.centre, offsets = centre, _offsets(0)
        self._layers = _texture(surface.seabed(centre + offsets))[:layers]
        if heading is not None:
            inside = np.abs((offsets * np.exp(-1j * heading)).real) < _STRIP / 2
            self._layers = [(texture * inside, known * inside) for texture, known in self._layers]
        self._areas = [known.sum() * _PIXEL**2 for _, known in self._layers]
        self.is_usable = max(self._areas) >= _LEAST_AREA
        self._middle = offsets[self._layers[0][1] > 0].mean() if self._areas[0] else 0j

    def match(
        self, other: DiveSurface, there: complex, turn: complex, reach: float
    ) -> Match | None:
        """Seek it within `reach` of where its centre is guessed to lie in the other dive."""
        margin = round(reach / _PIXEL)
        layers = _texture(other.seabed(there + turn * _offsets(margin)))
        views = np.zeros((3, 2 * margin + 1, 2 * margin + 1))
        for view, mine, theirs, area in zip(views, self._layers, layers, self._areas, strict=False):
            view[:] = _correlation(*mine, *theirs, max(area / 2, _LEAST_AREA))
        if (peaks := views[:2].max(axis=(1, 2))).max() <= 0:
            return None
        views[2] = np.average(views[:2], 0, peaks > 0)
        score = np.average(views[:2], 0, np.maximum(peaks, 0))
        row, column = np.unravel_index(score.argmax(), score.shape)
        if min(row, column) == 0 or max(row, column) == 2 * margin:
            return None
        rows, columns = np.indices(score.shape)
        rivals = views[:, np.hypot(rows - row, columns - column) > _PEAK / _PIXEL].max(axis=1)
        x = column + _vertex(score[row, column - 1 : column + 2]) - margin
        y = row + _vertex(score[row - 1 : row + 2, column]) - margin
        found = there + turn * (self._middle + complex(x, y) * _PIXEL)
        return Match(self.centre + self._middle, found, turn, views[:, row, column], rivals)


def as_places(points: Array) -> Array:
    return points[..., 0] + 1j * points[..., 1]


def as_points(places: Array) -> Array:
    return np.stack([places.real, places.imag], axis=-1)


def _offsets(margin: int) -> Array:
    half = round(SIDE / 2 / _PIXEL) + margin
    steps = _PIXEL * np.arange(-half, half + 1)
    return steps + 1j * steps[:, None]


def _texture(values: Array) -> list[tuple[Array, Array]]:
    """Each layer's Laplacian of Gaussian, which ignores tide, tilt and light, and where it holds.

    It is clipped, so that one new scour or rock cannot outweigh the rest.
    """
    layers = []
    for image, blur in zip((values[..., 0], np.log(values[..., 1] + 1)), _BLURS, strict=True):
        known = np.isfinite(image)
        filled = np.where(known, image - (image[known].mean() if known.any() else 0), 0)
        total, weight = (
            cv2.GaussianBlur(part.astype(np.float32), (0, 0), blur / _PIXEL, None, 0, 0)
            for part in (filled, known)
        )
        bends = cv2.Laplacian(total / np.maximum(weight, 1e-6), cv2.CV_32F)
        known = weight > 0.98
        usual = np.median(np.abs(bends[known])) if known.any() else 0
        known &= usual > 1e-5  # or else it is rounding
        texture = np.tanh(bends / (3 * usual + 1e-9)) * known
        layers.append((texture.astype(np.float32), known.astype(np.float32)))
    return layers


def _correlation(
    template: Array, mask: Array, image: Array, image_mask: Array, least_area: float
) -> Array:
    """The masked normalised correlation at each shift. It is zero where too little overlaps."""
    product, own, other, overlap = (
        cv2.matchTemplate(whole, part, cv2.TM_CCORR)
        for whole, part in (
            (image, template),
            (image_mask, template**2),
            (image**2, mask),
            (image_mask, mask),
        )
    )
    score = product / np.sqrt(np.maximum(own * other, 1e-6))
    return np.where(overlap * _PIXEL**2 >= least_area, score, 0)


def _vertex(three: Array) -> float:
    """The offset of the top of the parabola through a peak and its two neighbours."""
    return float((three[0] - three[2]) / min(2 * (three[0] - 2 * three[1] + three[2]), -1e-9))
