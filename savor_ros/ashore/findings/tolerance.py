"""A client's tolerance, and the stretches whose error bounds miss it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from savor_ros.core.arrays import runs
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array

BOUNDS = "bound_horizontal", "bound_vertical"  # the columns that hold the 95 % bounds


@dataclass(frozen=True)
class Tolerance:
    """The largest 95 % error bounds that are accepted, in metres."""

    horizontal: float
    vertical: float | None = None

    def __post_init__(self) -> None:
        if not all(0 < limit < math.inf for limit in self.limits.values()):
            raise InputError("a tolerance must be above zero; give metres, such as 0.5")

    @property
    def limits(self) -> dict[str, float]:
        given = zip(BOUNDS, (self.horizontal, self.vertical), strict=True)
        return {name: limit for name, limit in given if limit is not None}

    def misses(self, columns: Mapping[str, Array], is_suspect: Array) -> list[dict[str, Any]]:
        """The stretches whose bounds exceed the tolerance, or that lie under a fault.

        `columns` holds the `BOUNDS` at each place along a track or a pipe. A stretch is given by
        each of the columns `kp`, `pipe` and `log` that is there.
        """
        is_met = np.all([columns[name] <= limit for name, limit in self.limits.items()], axis=0)
        misses = []
        for first, last in runs(~is_met | is_suspect):
            part = {name: values[first : last + 1] for name, values in columns.items()}
            miss = {name: part[name].max() for name in BOUNDS}
            if "dcc" in part:
                miss["dcc"] = part["dcc"].mean()
            for name in ("kp", "pipe", "log"):
                if name in part:
                    miss |= {f"{name}_start": part[name].min(), f"{name}_end": part[name].max()}
            misses.append(miss | {"is_under_fault": bool(is_suspect[first : last + 1].any())})
        return misses
