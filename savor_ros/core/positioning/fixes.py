"""Positions of the vehicle from outside: a USBL's fixes, or the vehicle's own navigation."""

from dataclasses import dataclass, field

import numpy as np

from savor_ros.core.geometry import Array

FIX = np.dtype(
    [
        ("time", "<f8"),
        ("place", "<f8", 2),  # east and north, or else longitude and latitude in degrees
        ("depth", "<f8"),  # NaN when unknown
        ("sigma", "<f8"),  # of east and of north; NaN when unstated
        ("lever", "<f8", 3),  # the point that was fixed, in `base_link`
    ]
)


@dataclass(frozen=True, eq=False)
class Fixes:
    records: Array = field(default_factory=lambda: np.empty(0, FIX))  # in order of time
    is_geographic: bool = False  # WGS 84; or else in metres, on some grid
    source: str = ""  # the file or the topic, for messages
    notes: tuple[str, ...] = ()  # what was skipped or assumed in reading them
    # (N, 2) longitude and latitude of the records, where a file gives them beside a grid. A row
    # that has none is NaN.
    geographic_places: Array | None = None

    def __len__(self) -> int:
        return len(self.records)
