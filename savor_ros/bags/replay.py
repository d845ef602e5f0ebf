"""Runs a bag through the same core objects as the nodes, as fast as it will go."""

import math
import time
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from savor_ros.bags.feed import Feed, Sighting
from savor_ros.bags.landmarks import LandmarkRun
from savor_ros.bags.reader import Bag
from savor_ros.bags.showing import Show, quietly
from savor_ros.bags.survey import Survey, survey_bag
from savor_ros.bags.workers import Stopwatch, Worker, side_by_side
from savor_ros.core.denoiser import Denoiser
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate, Features
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS, Measurement, Ping, SonarScan
from savor_ros.core.navigation.navigator import Navigator
from savor_ros.core.odometer import Odometer
from savor_ros.core.settings import Settings
from savor_ros.core.structure.problem import Landmarks
from savor_ros.core.trajectory import Trajectory
from savor_ros.products.recorder import Recorder

_MAPPING_BACKLOG = 32
_NO_GROUND, _NO_FEATURES = np.empty((0, 3)), Features()


@dataclass
class Replay:
    estimates: list[Estimate]  # in `odom`, without their ground and features
    trajectory: Trajectory  # in `map`
    counts: Counter[str]
    cpu_seconds: dict[str, float]  # by stage
    wall_seconds: float
    duration: float  # of the dive
    notes: list[str]
    navigation: dict[str, object]  # empty unless it was on
    landmarks: Landmarks | None  # of the imaging sonar, with `structure.enabled`


def replay(
    path: Path, settings: Settings, output: Path | None = None, show: Show | None = None
) -> Replay:
    """Replay a bag. With an `output` directory, the cloud is mapped and the dive stored there."""
    show = show or quietly
    with Bag(path, show) as bag:
        return replay_survey(bag, survey_bag(bag, settings, show), output, show)


def replay_survey(bag: Bag, survey: Survey, output: Path | None, show: Show) -> Replay:
    start, stopwatch = time.perf_counter(), Stopwatch()
    feed = Feed(bag, survey, stopwatch)
    with side_by_side(), Worker("mapping", stopwatch, _MAPPING_BACKLOG) as mapping:
        vehicle = _Vehicle(survey, feed, stopwatch, mapping, output)
        for item, base_from_sensor in feed.items(show):
            vehicle.take(item, base_from_sensor)
            vehicle.check_disk()
        vehicle.finish()
    vehicle.check_disk()
    notes = survey.notes + feed.notes
    if not vehicle.estimates and survey.leader != "sonar":
        mend = "; ".join(notes) or "`savor inspect` shows what it holds"
        raise InputError(f"{bag.path} gave no pose: {mend}")
    navigator = vehicle.navigator
    return Replay(
        vehicle.estimates,
        vehicle.trajectory(),
        survey.counts + feed.counts + vehicle.counts(),
        dict(stopwatch.seconds),
        time.perf_counter() - start,
        float(survey.streams[survey.leader].intervals.sum()),
        notes + (navigator.findings() if navigator else []),
        navigator.summary() if navigator else {},
        vehicle.structure.mapper.landmarks if vehicle.structure else None,
    )


class _Vehicle:
    """What the nodes do together. The stamps are its clock, so a replay always ends the same."""

    def __init__(
        self,
        survey: Survey,
        feed: Feed,
        stopwatch: Stopwatch,
        mapping: Worker,
        output: Path | None,
    ) -> None:
        settings = survey.settings
        self._feed, self._stopwatch, self._mapping = feed, stopwatch, mapping
        self._denoiser, self._odometer = Denoiser(settings.mbes), Odometer(settings)
        self.navigator = Navigator(settings) if settings.navigation.active else None
        self.structure = (
            LandmarkRun(settings, survey.odometry) if settings.structure.enabled else None
        )
        self.recorder = Recorder(output, settings) if output and survey.leader != "sonar" else None
        self.estimates: list[Estimate] = []
        self._newest_ns = 0

    def take(self, item: Sighting | Measurement, base_from_sensor: Array) -> None:
        stamped = item.frame if isinstance(item, Sighting) else item
        if stamped.stamp_ns < self._newest_ns - TIME_JUMP_NS:
            self._advance(math.inf)
        self._newest_ns, now = stamped.stamp_ns, stamped.time
        if isinstance(item, Sighting):
            self._odometer.add_frame(item.frame, base_from_sensor, now)
            self._store_colour(item, base_from_sensor)
        elif isinstance(item, Ping):
            with self._stopwatch.stage("denoising"):
                pings = self._denoiser.add(item, now)
            self._add_pings(pings)
        else:
            self._add(item, base_from_sensor)
        self._advance(now)

    def finish(self) -> None:
        self._advance(math.inf)
        if self.navigator is not None:
            with self._stopwatch.stage("navigation"):
                self._keep(self.navigator.step(final=True))
                corrections = self.navigator.corrections()
            if self.recorder is not None:
                self._mapping.submit(self.recorder.set_corrections, corrections)
                self._mapping.submit(self.recorder.set_origin, self.navigator.origin)
        if self.recorder is not None:
            self._mapping.submit(self.recorder.flush)

    def check_disk(self) -> None:
        if self.recorder is not None and (fault := self.recorder.fault):
            cause_and_mend = fault.partition(". Until then")[0]  # a node waits; a replay ends
            raise InputError(f"{cause_and_mend}, and replay again")

    def trajectory(self) -> Trajectory:
        times, first = np.unique([e.time for e in self.estimates], return_index=True)
        poses = np.array([self.estimates[place].odom_from_base for place in first]).reshape(
            -1, 4, 4
        )
        if self.navigator is not None:
            poses = self.navigator.corrections().at(times) @ poses
        return Trajectory(times, poses)

    def counts(self) -> Counter[str]:
        mapper = self.structure.mapper if self.structure else None
        parts = self._denoiser, self._odometer, self.navigator, mapper, self.recorder
        return sum((part.counts for part in parts if part is not None), Counter())

    def _advance(self, now: float) -> None:
        with self._stopwatch.stage("denoising"):
            pings = self._denoiser.flush(now)
        self._add_pings(pings)
        while True:
            with self._stopwatch.stage("odometry"):
                estimate = self._odometer.step(now)
            if estimate is None:
                break
            self._navigate(estimate)
        if self.navigator is not None:
            with self._stopwatch.stage("navigation"):
                estimates = self.navigator.step()
            self._keep(estimates)

    def _navigate(self, estimate: Estimate) -> None:
        frame = self._odometer.frame
        if self.navigator is None or frame is None:
            self._keep([estimate])
        else:
            base_from_camera = self._feed.mount("image", frame.frame_id, frame.stamp_ns)
            self.navigator.add_visual(estimate, base_from_camera, frame)

    def _add_pings(self, pings: list[Ping]) -> None:
        for ping in pings:
            self._add(ping, self._feed.mount("mbes", ping.frame_id, ping.stamp_ns))

    def _add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        with self._stopwatch.stage("odometry"):
            self._odometer.add(measurement, base_from_sensor)
        if self.navigator is not None:
            with self._stopwatch.stage("navigation"):
                self.navigator.add(measurement, base_from_sensor)
        if self.structure is not None and isinstance(measurement, SonarScan):
            with self._stopwatch.stage("structure"):
                self.structure.add_scan(measurement, base_from_sensor)

    def _store_colour(self, sighting: Sighting, base_from_camera: Array) -> None:
        if self.recorder is not None and sighting.colour is not None:
            found = None if self.navigator is None else self.navigator.base_from_camera
            mount = base_from_camera if found is None else found
            self._mapping.submit(self.recorder.add_frame, sighting.colour, mount)

    def _keep(self, estimates: list[Estimate]) -> None:
        for estimate in estimates:
            self.estimates.append(replace(estimate, ground=_NO_GROUND, features=_NO_FEATURES))
            if self.recorder is not None:
                self._mapping.submit(self.recorder.add_estimate, estimate)
            if self.structure is not None:
                with self._stopwatch.stage("structure"):
                    self.structure.add_estimate(estimate)
