"""The files that a survey comes with: fixes, the vehicle's navigation and the pipe's route."""

from datetime import datetime, timezone

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.log_distance import log_distance
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.positioning import ins_fixes, usbl_fixes

_FIXES = {"usbl": ("fixes.csv", usbl_fixes), "ins": ("navigation.csv", ins_fixes)}
_BEYOND = 20.0  # m of route past either end of the dive


def survey_files(dive: Dive) -> dict[str, str]:
    """The text of each CSV file, by its name."""
    files = {
        name: _fixes(make(dive))
        for sensor, (name, make) in _FIXES.items()
        if sensor in dive.scenario.fitted
    }
    if pipe := dive.scene.pipe:
        x = dive.truth.positions[:, 0]
        line = pipe.centre(np.arange(x.min() - _BEYOND, x.max() + _BEYOND)) * (1, 1, 0)
        rows = zip(line[:, :2], log_distance(line) / 1000, strict=True)
        lines = ["latitude,longitude,kp", *(f"{_degrees(at)},{kp:.6f}" for at, kp in rows)]
        files["route.csv"] = "\n".join(lines) + "\n"
    return files


def _fixes(records: Array) -> str:
    lines = ["time,latitude,longitude,depth,sigma"]
    for time, place, depth, sigma, _ in records.tolist():
        stamp = datetime.fromtimestamp(time, timezone.utc).isoformat(timespec="milliseconds")
        lines.append(f"{stamp},{_degrees(place)},{depth:.3f},{sigma:g}")
    return "\n".join(lines) + "\n"


def _degrees(east_north: Array) -> str:
    place = ORIGIN.moved(east_north)
    return f"{place.latitude_deg:.9f},{place.longitude_deg:.9f}"
