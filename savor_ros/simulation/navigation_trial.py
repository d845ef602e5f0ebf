"""Runs the navigator through a simulated dive, and holds what it gave against the truth."""

import heapq
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from savor_ros.core.estimate import Estimate, Features
from savor_ros.core.geometry import Array, rotation_to_vector
from savor_ros.core.measurements import Frame, Measurement
from savor_ros.core.navigation.navigator import Navigator
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.navigation_sensors import ORIGIN, RATES

Reading = tuple[str, Measurement]  # with the name of its sensor
Visual = tuple[Estimate, Frame | None]

_VISUAL_DELAY_NS = 300_000_000
_SUBMERGED = 10.0  # s without a fix


def readings(dive: Dive) -> Iterator[Reading]:
    """Those of the fitted navigation sensors, in the order of their stamps."""
    fitted = [sensor for sensor in RATES if sensor in dive.scenario.fitted]
    streams = [zip(repeat(sensor), dive.stream(sensor)) for sensor in fitted]
    return heapq.merge(*streams, key=lambda reading: reading[1].stamp_ns)


class Trial:
    def __init__(
        self, dive: Dive, settings: Settings, sensed: Iterable[Reading], seen: Iterable[Visual] = ()
    ) -> None:
        self.dive, self.navigator = dive, Navigator(settings)
        self.estimates: list[Estimate] = []
        self.cpu_seconds = 0.0  # in the navigator
        self.surfacing: Estimate | None = None  # the last in `map` before GNSS came back
        self._in_map: Estimate | None = None
        self._fixed_at = np.inf
        for first, second in heapq.merge(sensed, seen, key=_arrival_ns):
            start = time.process_time()
            if isinstance(first, str):
                self.navigator.add(second, dive.rig.mounts[first])
            else:
                self.navigator.add_visual(first, dive.rig.mounts["camera"], second)
            self._step(final=False)
            self.cpu_seconds += time.process_time() - start
        self._step(final=True)

    def track(self, corrected: bool) -> Trajectory:
        times = np.array([estimate.time for estimate in self.estimates])
        poses = np.array([estimate.odom_from_base for estimate in self.estimates])
        return Trajectory(
            times, self.navigator.corrections().at(times) @ poses if corrected else poses
        )

    def miss(self, time: float, map_from_base: Array) -> Array:
        """How far east and north of the truth a georeferenced pose lies."""
        origin = self.navigator.origin
        assert origin is not None
        east_north = map_from_base[:2, 3] + ORIGIN.east_north(
            origin.latitude_deg, origin.longitude_deg
        )
        return east_north - self.dive.pose_at(round(time * 1e9))[:2, 3]

    def resurfacing(self) -> tuple[float, float]:
        """The error just before the first fix after the dive: in metres, and in its own sigmas."""
        assert self.surfacing is not None
        miss = self.miss(self.surfacing.time, self.surfacing.odom_from_base)
        squared = miss @ np.linalg.solve(self.surfacing.pose_covariance[:2, :2], miss)
        return float(np.linalg.norm(miss)), float(np.sqrt(squared))

    def mounting_error_deg(self) -> float:
        found = self.navigator.base_from_camera
        assert found is not None
        turn = found[:3, :3].T @ self.dive.rig.base_from_camera[:3, :3]
        return float(np.degrees(np.linalg.norm(rotation_to_vector(turn))))

    def _step(self, final: bool) -> None:
        fixes = self.navigator.counts["fixes used"]
        estimates = self.navigator.step(final)
        if not estimates:
            return
        if self.navigator.counts["fixes used"] > fixes:
            if estimates[-1].time - self._fixed_at > _SUBMERGED:
                self.surfacing = self._in_map
            self._fixed_at = estimates[-1].time
        self.estimates += [replace(estimate, features=Features()) for estimate in estimates]
        self._in_map = self.navigator.in_map(estimates[-1])


def _arrival_ns(item: Reading | Visual) -> int:
    return item[1].stamp_ns if isinstance(item[0], str) else item[0].stamp_ns + _VISUAL_DELAY_NS
