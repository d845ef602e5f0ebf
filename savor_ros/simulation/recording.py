"""Writes a simulated dive as a folder: a rosbag2, its truth, and a surveyor's CSV files."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from savor_ros.ashore.bags.writer import BagWriter
from savor_ros.ashore.importing.tum import write_tum
from savor_ros.core.camera import Calibration
from savor_ros.core.geometry import Array
from savor_ros.core.trajectory import log_distance
from savor_ros.simulation import drivers
from savor_ros.simulation.dive import Dive, Event
from savor_ros.simulation.imu import Imu
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.pipe_truth import TruePipe, true_pipes
from savor_ros.simulation.positioning import ins_fixes, usbl_fixes
from savor_ros.simulation.rig import FRAMES
from savor_ros.simulation.scenario import Scenario
from savor_ros.store.atomic import make_directory, write_atomically

IMAGE_TOPIC = drivers.IMAGE_TOPIC
_VERSION = 2  # of truth.json; version 1 lacks `pipes` and `landforms`
_FIX_FILES = {"usbl": ("fixes.csv", usbl_fixes), "ins": ("navigation.csv", ins_fixes)}
_THINNING = 10  # of the points of a true centre line, which leaves one every 0.5 m
_ROUTE_MARGIN = 20.0  # m of route past either end of the dive


def record(
    scenario: Scenario,
    directory: Path,
    jobs: int = 1,
    show: Callable[[range], Iterable[int]] | None = None,
    jpegs: Iterable[bytes] | None = None,
) -> Dive:
    """Write `bag`, `truth.tum`, any `mask.png` and CSV files and, once all is whole, `truth.json`.

    `show` is given the dive's seconds, and yields them back while it displays progress.
    `jpegs` are the dive's images, if they have been rendered before.
    """
    dive = Dive(scenario)
    make_directory(directory)
    events = _shown(dive.events(jobs, jpegs), range(int(dive.duration)), show or iter)
    mounts = {sensor: dive.rig.mounts[sensor] for sensor in scenario.fitted if sensor in FRAMES}
    write_bag(directory / "bag", events, mounts, dive.rig.calibration)
    write_tum(directory / "truth.tum", dive.truth)
    if (mask := dive.fixed_mask).any():
        write_atomically(
            directory / "mask.png", cv2.imencode(".png", mask * np.uint8(255))[1].tobytes()
        )
    for name, text in survey_files(dive).items():
        write_atomically(directory / name, text)
    write_atomically(directory / "truth.json", json.dumps(_description(dive), indent=1))
    return dive


def write_bag(
    path: Path, events: Iterable[Event], mounts: Mapping[str, Array], calibration: Calibration
) -> None:
    """Write the events as messages. `mounts` has each sensor's `base_from_sensor`, for TF."""
    with BagWriter(path) as bag:
        bag.write("/tf_static", drivers.static_transforms(mounts))
        for event in events:
            for topic, draft in drivers.messages_of(event, calibration):
                bag.write(topic, draft, event.arrival_ns)


def _shown(
    events: Iterator[Event], seconds: range, show: Callable[[range], Iterable[int]]
) -> Iterator[Event]:
    """Pass the events on, and take one of the seconds from `show` for each second of them."""
    for second in show(seconds):
        for event in events:
            yield event
            if event.arrival_ns >= START_NS + (second + 1) * 10**9:
                break
    yield from events


def _description(dive: Dive) -> dict[str, Any]:
    """The contents of truth.json."""
    description = {
        "version": _VERSION,
        "scenario": asdict(dive.scenario),
        "origin": asdict(ORIGIN),
        "base_from_camera": dive.rig.base_from_camera.tolist(),
        "flaws": asdict(dive.rig.flaws),
        "corrections": dive.rig.corrections,
        "ladder_features": dive.scene.ladder_features.tolist(),
        "pipe": None,
        "pipes": [_pipe_description(pipe) for pipe in true_pipes(dive.scene, dive.scenario.length)],
        "landforms": dive.scene.seabed.landforms if dive.scene.seabed else [],
    }
    if "imu" in dive.scenario.fitted:
        biases = Imu(dive).biases[[0, -1]]
        description["imu_biases"] = {
            "gyro": biases[:, :3].tolist(),
            "accelerometer": biases[:, 3:].tolist(),
        }
    if pipe := dive.scene.pipe:
        x = dive.truth.positions[:, 0]
        description["pipe"] = {
            "diameter": pipe.diameter,
            "spans": pipe.spans,
            "burials": pipe.burials,
            "mattresses": pipe.mattresses,
            "centre_line": pipe.centre(np.arange(x.min() - 5, x.max() + 5)).round(4).tolist(),
        }
    return description


def _pipe_description(pipe: TruePipe) -> dict[str, Any]:
    lines = {name: getattr(pipe, name)[::_THINNING] for name in ("centre_line", "distance")}
    return vars(pipe) | {name: values.round(4).tolist() for name, values in lines.items()}


def survey_files(dive: Dive) -> dict[str, str]:
    """The text of the CSV files of fixes and of the pipe's route, by the name of each."""
    files = {
        name: _fixes_csv(make(dive))
        for sensor, (name, make) in _FIX_FILES.items()
        if sensor in dive.scenario.fitted
    }
    if pipe := dive.scene.pipe:
        x = dive.truth.positions[:, 0]
        line = pipe.centre(np.arange(x.min() - _ROUTE_MARGIN, x.max() + _ROUTE_MARGIN)) * (1, 1, 0)
        rows = zip(line[:, :2], log_distance(line) / 1000, strict=True)
        lines = ["latitude,longitude,kp", *(f"{_degrees(at)},{kp:.6f}" for at, kp in rows)]
        files["route.csv"] = "\n".join(lines) + "\n"
    return files


def _fixes_csv(records: Array) -> str:
    lines = ["time,latitude,longitude,depth,sigma"]
    for time, place, depth, sigma, _ in records.tolist():
        stamp = datetime.fromtimestamp(time, timezone.utc).isoformat(timespec="milliseconds")
        lines.append(f"{stamp},{_degrees(place)},{depth:.3f},{sigma:g}")
    return "\n".join(lines) + "\n"


def _degrees(east_north: Array) -> str:
    place = ORIGIN.moved(east_north)
    return f"{place.latitude_deg:.9f},{place.longitude_deg:.9f}"
