"""Decides where a placed dive takes its depth from, and checks the fixes' against the pressure.

A fix's depth may be a height over the ellipsoid, from which the sea lies up to 106 m. The pressure
has no such doubt, so it gives the depth wherever it was read.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import median_filter

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault, Kind, Severity
from savor_ros.core.geometry import Array, transform
from savor_ros.core.imu import GRAVITY
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.positioning.fixes import PRESSURE
from savor_ros.core.positioning.source import NAVIGATION, SourceKind
from savor_ros.core.settings import Settings
from savor_ros.core.settings.navigation import NavigationSettings

ABOVE_WATER = -2.0  # m of depth, more than a tide or a mast explains
GAUGE_BELOW = 0.5  # of the surface pressure; no absolute sensor on a vehicle reads less
LEAST_DEPTH = -0.5  # m by pressure; waves and weather do not explain a greater height
_WILD = 0.5  # m from the readings around it, beyond what the odometry climbed
_REACH = 30.0  # s from a reading, within which the odometry carries its depth better than a fix
_LEAST_COVER = 0.5  # of the dive; a sensor that was left out of the rest may have been wrong
# Two sound depths differ by the weather and the sensor's zero, in metres; by the density or the
# speed of sound, as a share of the depth; and by so many standard errors of the fixes' median.
_SAME_DEPTH, _SAME_SHARE, _SAME_SIGMAS = 0.5, 0.01, 4.0
_MEDIAN_ERROR = 1.86  # the standard error of a median of one, in median absolute deviations
_GEOID = 2.0, 110.0  # m; a smaller offset has other causes, and the sea is nowhere further off
_RUN = 9  # fixes, most of which must lie above the water for it to be more than their noise


@dataclass(frozen=True, eq=False)
class DepthInputs:
    """What is known of a dive's depth, beside its fixes."""

    pressures: Array = field(default_factory=lambda: np.empty(0, PRESSURE))
    settings: NavigationSettings = field(default_factory=NavigationSettings)
    # The names of the sources whose depth is minus an altitude, with no stated height of the sea.
    altitudes: Collection[str] = ()

    @classmethod
    def of(cls, pressures: Array, settings: Settings, in_degrees: Iterable[str]) -> "DepthInputs":
        """`in_degrees` names the sources that are topics of latitudes, longitudes and altitudes."""
        unstated = [
            name for name in in_degrees if not getattr(settings.input, f"{name}_sea_height")
        ]
        return cls(pressures, settings.navigation, unstated)


@dataclass(frozen=True, eq=False)
class DiveDepths:
    """The depths that a placement is to use."""

    records: dict[SourceKind, Array]  # each source's, with NaN for a depth that is not to be used
    nodes: Array  # those whose height the pressure gives
    heights: Array
    sigma: float
    faults: list[Fault]


@dataclass(frozen=True, eq=False)
class _Levels:
    """Measured depths, and the height in the chain's frame at which each puts the sea's surface."""

    times: Array
    depths: Array
    surface: Array

    @classmethod
    def of(cls, chain: Chain, records: Array, depths: Array) -> "_Levels":
        start, end = chain.track.times[[0, -1]]
        rows = (records["time"] >= start) & (records["time"] <= end) & np.isfinite(depths)
        times, depths = records["time"][rows], depths[rows]
        heights = transform(chain.track.at(times), records["lever"][rows])[:, 2]
        return cls(times, depths, heights + depths)

    def without_wild(self) -> "_Levels":
        rows = abs(self.surface - median_filter(self.surface, 5, mode="mirror")) < _WILD
        return _Levels(self.times[rows], self.depths[rows], self.surface[rows])

    def deeper(self, metres: float) -> "_Levels":
        return _Levels(self.times, self.depths + metres, self.surface + metres)

    def reaches(self, times: Array) -> Array:
        first, end = (self.times.searchsorted(times + side) for side in (-_REACH, _REACH))
        return end > first

    def excess_over(self, other: "_Levels") -> tuple[float, float]:
        """How much deeper these are than the other's, and by how much sound ones may differ."""
        rows = near if (near := other.reaches(self.times)).any() else ~near
        excess = self.surface[rows] - np.interp(self.times[rows], other.times, other.surface)
        offset = float(np.median(excess))
        error = _MEDIAN_ERROR * np.median(abs(excess - offset)) / np.sqrt(len(excess))
        usual = _SAME_DEPTH + _SAME_SHARE * abs(np.median(other.depths))
        return offset, float(usual + _SAME_SIGMAS * error)


def choose_depths(
    chain: Chain, sources: Mapping[SourceKind, Array], inputs: DepthInputs
) -> DiveDepths:
    """The depths of a dive that these records of FIX place."""
    levels = {kind: _Levels.of(chain, one, one["depth"]) for kind, one in sources.items()}
    levels = {kind: one for kind, one in levels.items() if len(one.times)}
    pressure, faults = _by_pressure(chain, levels, inputs)
    is_brief = pressure.reaches(chain.times).mean() < _LEAST_COVER
    records = {kind: one.copy() for kind, one in sources.items()}
    is_overruled = False
    for kind, own in levels.items():
        depths, is_altitude = records[kind]["depth"], kind.name in inputs.altitudes
        if not len(pressure.times):
            height = -median_filter(own.depths, _RUN, mode="mirror").min()
            if is_altitude and height > -ABOVE_WATER:
                depths[:] = np.nan
                faults.append(_about(kind, kinds.ALTITUDE_ABOVE_SEA, height=f"{height:.0f}"))
            elif is_altitude:  # a USBL's driver mostly sends minus the depth, but an INS's may not
                severity = Severity.WARNING if kind is NAVIGATION else Severity.ADVICE
                faults.append(_about(kind, kinds.DEPTH_UNCHECKED).but(severity=severity))
            continue
        offset, tolerance = own.excess_over(pressure)
        if abs(offset) > tolerance:
            size = f"{abs(offset):.1f} m {'deeper' if offset > 0 else 'shallower'}"
            if is_brief and np.median(own.depths) > ABOVE_WATER:
                faults.append(_about(kind, kinds.DEPTH_DISAGREES, size=size, used=kind.label))
                is_overruled = True
                continue
            if is_altitude and not is_brief and _GEOID[0] < abs(offset) < _GEOID[1]:
                height = f"{-offset:.1f}"
                faults.append(_about(kind, kinds.ALTITUDE_OFFSET, size=size, height=height))
            else:
                faults.append(_about(kind, kinds.DEPTH_DISAGREES, size=size, used="pressure"))
        depths -= offset
        depths[pressure.reaches(records[kind]["time"])] = np.nan
    if is_overruled:
        return DiveDepths(dict(sources), np.empty(0, int), np.empty(0), 0.0, faults)
    nodes, heights, scatter = _node_heights(chain, pressure)
    return DiveDepths(records, nodes, heights, max(inputs.settings.depth_noise, scatter), faults)


def _by_pressure(
    chain: Chain, fixes: Mapping[SourceKind, _Levels], inputs: DepthInputs
) -> tuple[_Levels, list[Fault]]:
    """The depths by pressure, which may turn out to be gauge pressure.

    That shows near the surface. Deeper down, it shows only in fixes that lie an atmosphere deeper.
    """
    settings, readings = inputs.settings, inputs.pressures["pressure"]
    weight = settings.water_density * GRAVITY
    atmosphere = settings.surface_pressure / weight
    levels = _Levels.of(chain, inputs.pressures, readings / weight - atmosphere).without_wild()
    if not len(levels.times):
        return levels, []
    faults = []
    if atmosphere and levels.depths.min() < (GAUGE_BELOW - 1) * atmosphere:
        levels, faults = levels.deeper(atmosphere), [kinds.GAUGE_PRESSURE()]
    elif fixes and all(_is_deeper_by(atmosphere, one, levels) for one in fixes.values()):
        kind, size = next(iter(fixes)), f"{atmosphere:.1f}"
        return levels.deeper(atmosphere), [_about(kind, kinds.GAUGE_BY_FIXES, size=size)]
    elif np.median(levels.depths) < LEAST_DEPTH:
        faults = [kinds.ABOVE_SURFACE()]
    return levels, [] if settings.dvl else faults  # the DVL's graph reports these two itself


def _is_deeper_by(metres: float, fixes: _Levels, pressure: _Levels) -> bool:
    offset, tolerance = fixes.excess_over(pressure)
    return abs(offset - metres) < tolerance < offset


def _node_heights(chain: Chain, pressure: _Levels) -> tuple[Array, Array, float]:
    """The nodes that have readings near them, their heights, and the readings' scatter."""
    if not len(pressure.times):
        return np.empty(0, int), np.empty(0), 0.0
    nodes, node_of = np.unique(chain.nearest(pressure.times)[0], return_inverse=True)
    surface = np.bincount(node_of, pressure.surface) / np.bincount(node_of)
    scatter = float(np.std(pressure.surface - surface[node_of]))
    return nodes, chain.poses[nodes, 2, 3] - surface, scatter


def _about(source: SourceKind, kind: Kind, **figures: str) -> Fault:
    parameter = f"input.{source.name}_sea_height"
    return kind(source=source.label, parameter=parameter, **figures).but(subject=source.label)
