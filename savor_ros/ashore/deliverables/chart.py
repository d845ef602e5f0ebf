"""Says where points of the map lie: by log distance, by KP and DCC, and within what bounds."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from savor_ros.ashore.deliverables.tables import Columns, passing_log, position_columns
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.findings.route import Route
from savor_ros.ashore.findings.tolerance import BOUNDS
from savor_ros.core.geodesy import DatumChange, Georeference
from savor_ros.core.geometry import Array
from savor_ros.store.dive import StoredDive


@dataclass(frozen=True, eq=False)
class SurveyChart:
    """A dive with its place on the Earth and its route, from which tables take their columns."""

    dive: StoredDive
    place: Georeference = field(default_factory=Georeference)
    route: Route | None = None  # in eastings and northings, in metres
    is_typed: bool = False  # the user gave `place` by --origin, so it is not from fixes
    route_datum: DatumChange = field(default_factory=DatumChange)  # its way onto the grid

    @property
    def is_placed(self) -> bool:
        return self.dive.is_placed and not self.is_typed

    @property
    def is_absolute(self) -> bool:
        """Whether the bounds are of places on the Earth, and not relative to the dive's start."""
        return self.is_placed and self.dive.refinement is not None

    def in_map(self, pipe: Pipe) -> Pipe:
        """The pipe, moved from the grid frame to the map's."""
        return replace(pipe, centre=self.place.to_map(pipe.centre))

    def log_at(self, points: Array) -> Array:
        return passing_log(points, self.dive.track)

    def located(self, points: Array) -> Columns:
        """`kp` in km and `dcc` in m; nothing without a route."""
        if self.route is None:
            return {}
        chainage, dcc = self.route.locate(self.place.projected_metres(points))
        return {"kp": chainage / 1000, "dcc": dcc}

    @cached_property
    def track_columns(self) -> Columns:
        positions = self.dive.track.trajectory.positions
        return self.located(positions) | self._bound_columns(self.dive.track_bounds())

    def pipe_columns(self, pipe: Pipe) -> Columns:
        """KP, DCC and the bounds at each station. The bounds combine the track's and the fit's."""
        track = self.dive.track
        times = np.interp(self.log_at(pipe.top), track.log_distance, track.trajectory.times)
        bounds = np.hypot(self.dive.ground_bounds(times, pipe.top), pipe.fit_bounds)
        return self.located(pipe.centre) | self._bound_columns(bounds)

    def stretch_columns(self, pipe: Pipe, start: Array, end: Array) -> Columns:
        """The ends of stretches of pipe, the top at their middles, and their widest bounds."""
        first, middle, last = (pipe.at(at, pipe.top) for at in (start, (start + end) / 2, end))
        columns = self.located(middle)
        if self.route:
            columns |= {"kp_start": self.located(first)["kp"], "kp_end": self.located(last)["kp"]}
        stations = self.pipe_columns(pipe)
        spans = list(map(slice, pipe.station_at(start), pipe.station_at(end) + 1))
        return columns | {
            "pipe_start": start,
            "pipe_end": end,
            "log_start": self.log_at(first),
            "log_end": self.log_at(last),
            **position_columns(middle, self.place),
            **{name: np.array([stations[name][at].max() for at in spans]) for name in BOUNDS},
        }

    def passed(self, poses: Array | slice) -> dict[str, Any]:
        """The range of KP that these poses cover, and their mean DCC; nothing without a route."""
        if self.route is None:
            return {}
        kp, dcc = (self.track_columns[name][poses] for name in ("kp", "dcc"))
        values = (kp.min(), kp.max(), dcc.mean()) if len(kp) else (None,) * 3
        return dict(zip(("kp_start", "kp_end", "dcc"), values, strict=True))

    def _bound_columns(self, bounds: Array) -> Columns:
        """A transformation's error shifts the whole dive alike, so its accuracy is added whole."""
        horizontal, vertical = bounds.T
        return dict(zip(BOUNDS, (horizontal + self.place.datum.accuracy, vertical), strict=True))


def where(row: dict[str, Any]) -> str:
    """A stretch in words, by the best measure that its row has."""
    if "kp_start" in row:
        return f"KP {row['kp_start']:.4f} to {row['kp_end']:.4f}"
    if "pipe_start" in row:
        return f"{row['pipe_start']:.1f} to {row['pipe_end']:.1f} m along pipe {row['pipe']}"
    return f"log {row['log_start']:.1f} to {row['log_end']:.1f} m"


def first_few(phrases: list[str], most: int = 5) -> str:
    """The first phrases, joined by semicolons, with a count of the rest."""
    return "; ".join(phrases[:most]) + f"; and {len(phrases) - most} more" * (len(phrases) > most)
