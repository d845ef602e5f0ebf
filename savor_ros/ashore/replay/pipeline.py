"""The stages of a replay after preprocessing: odometry, navigation, landmarks, pipe and map."""

import math
from collections import Counter, deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from savor_ros.ashore.replay.feed import Delivery
from savor_ros.ashore.replay.landmarks import LandmarkRun
from savor_ros.ashore.replay.pipe_log import PipeLog
from savor_ros.ashore.replay.plan import ReplayPlan
from savor_ros.ashore.replay.stopwatch import Stopwatch
from savor_ros.core.commands import Anchor
from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate, Features
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.ledger import PERIOD_NS, Ledger, in_order
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import (
    TIME_JUMP_NS,
    DvlSample,
    Frame,
    ImuSample,
    Measurement,
    Ping,
    PositionSample,
    PressureSample,
    SonarScan,
)
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.mapping.recorder import Recorder
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.onboard.navigation.pressure_log import PressureLog
from savor_ros.onboard.odometry.commands import Pauses, PoseSetter
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.pipe.track import PipeTrack
from savor_ros.onboard.pipe.tracker import PipeTracker
from savor_ros.onboard.ros.launching.roster import tracks_pipe
from savor_ros.onboard.sensors.messages.roles import has_navigator, odometry_roles
from savor_ros.papers.structure.problem import Landmarks
from savor_ros.store.anchoring import anchored

# These sensors are the odometry's, or else navigation's.
_SHARED = {"imu": ImuSample, "pressure": PressureSample, "dvl": DvlSample}
_NO_GROUND, _NO_FEATURES = np.empty((0, 3)), Features()


class Pipeline:
    """The work of the nodes from odometry on. Stamps are its clock, so it is deterministic."""

    def __init__(self, plan: ReplayPlan, output: Path | None, kept: int | None) -> None:
        settings = plan.settings
        self.stopwatch, self._odometer = Stopwatch(), Odometer(settings)
        self._has_graph = settings.navigation.active
        taken = odometry_roles(settings)
        self._withheld = tuple(kind for role, kind in _SHARED.items() if role not in taken)
        self._ledger, self._noted_ns = Ledger(), 0
        self._pressures = PressureLog()
        self.navigator = Navigator(settings) if has_navigator(settings) else None
        self.structure = (
            LandmarkRun(settings, plan.odometry) if settings.structure.enabled else None
        )
        self.recorder = Recorder(output, settings) if output and plan.leader != "sonar" else None
        self._pipe_tracker = PipeTracker(settings.pipe) if tracks_pipe(settings) else None
        self._pipe_log = PipeLog(output) if output else None
        self.pipe_tracks: deque[PipeTrack] = deque(maxlen=kept)
        self.estimates: deque[Estimate] = deque(maxlen=kept)
        self._track: deque[Estimate] = deque(maxlen=kept)  # the same, before any shift
        self._setter, self._pauses, self._anchors = PoseSetter(), Pauses(), list[Anchor]()
        for command in plan.commands.poses:
            self._setter.add(command)
        for pause in plan.commands.pauses:
            self._pauses.add(pause)
        self._now_ns = 0

    def take(self, batch: list[Delivery]) -> None:
        for item, base_from_sensor, now_ns, colour in batch:
            if isinstance(item, PositionSample) and self.navigator is not None:
                with self.stopwatch.stage("navigation"):
                    self.navigator.add(item, base_from_sensor)
                continue
            if now_ns < self._now_ns - TIME_JUMP_NS:
                self._advance(math.inf)
            self._now_ns = now_ns
            if isinstance(item, Frame):
                self._odometer.add_frame(item, base_from_sensor, now_ns / 1e9)
                self._store_colour(colour, base_from_sensor)
            else:
                self._add(item, base_from_sensor)
            self._advance(now_ns / 1e9)
            if isinstance(item, Ping | Frame):
                self._track_pipe()
            if abs(now_ns - self._noted_ns) >= PERIOD_NS:
                self._note_faults()
        self._store_constraints()
        self._check_disk()

    def finish(self, known: list[Fault]) -> list[Fault]:
        """Gives the dive's faults, with those that were `known` from reading the bag."""
        self._advance(math.inf)
        if self.recorder is not None:
            self.recorder.add_keyframes(self._odometer.last_keyframes())
        placement_faults = [] if self.navigator is None else self._place(self.navigator)
        self._note_faults()
        faults = in_order(known + self._ledger.faults())
        if self.recorder is not None:
            self.recorder.set_faults(faults)
            with self.stopwatch.stage("mapping"):
                self.recorder.flush()
        self._check_disk()
        if self._pipe_log is not None:
            self._pipe_log.flush()
        return placement_faults + faults

    def trajectory(self) -> Trajectory:
        times, first = np.unique([e.time for e in self._track], return_index=True)
        poses = np.array([e.odom_from_base for e in self._track]).reshape(-1, 4, 4)[first]
        if self.navigator is not None:
            poses = self.navigator.corrections().at(times) @ poses
        if self._anchors and not (self.navigator and self.navigator.is_placed):
            sigmas = np.sqrt([e.pose_covariance.diagonal() for e in self._track])[first]
            poses = anchored(Trajectory(times, poses), sigmas, self._anchors)[0] @ poses
        return Trajectory(times, poses)

    def landmarks(self) -> Landmarks | None:
        return self.structure.landmarks(self._setter.shift) if self.structure else None

    def counts(self) -> Counter[str]:
        mapper = self.structure.mapper if self.structure else None
        parts = self._odometer, self.navigator, mapper, self.recorder
        return sum((part.counts for part in parts if part is not None), Counter())

    def _place(self, navigator: Navigator) -> list[Fault]:
        """Gives the faults of the positions, which are stored with the placement."""
        with self.stopwatch.stage("navigation"):
            estimates, corrections = navigator.step(final=True), navigator.corrections()
        self._keep(estimates)
        self._store_constraints()
        placement = navigator.positioner.placement
        if self.recorder is not None:
            if self._has_graph:
                self.recorder.set_corrections(corrections)
                self.recorder.set_origin(navigator.origin)
            if navigator.positioner.sources:
                self.recorder.set_placement(placement)
        return placement.faults

    def _store_constraints(self) -> None:
        if self.navigator is None:
            return
        loops, fixes = self.navigator.take_loops(), self.navigator.positioner.take_fixes()
        if self.recorder is not None:
            self.recorder.add_loops(loops)
            self.recorder.add_tables({"pressures": self.navigator.take_pressures()})
            for role, some in fixes.items():
                self.recorder.add_fixes(role, some)

    def _check_disk(self) -> None:
        if self.recorder is not None and (fault := self.recorder.fault):
            raise InputError(fault.but(fix=f"{kinds.DISK.fix}, and replay again"))

    def _note_faults(self) -> None:
        self._noted_ns = self._now_ns
        faults = self._odometer.faults + (self.navigator.faults if self.navigator else [])
        self._ledger.add(self._now_ns / 1e9, faults)

    def _advance(self, now: float) -> None:
        odometer = self._odometer
        while True:
            with self.stopwatch.stage("odometry"):
                estimate = odometer.step(now)
            if estimate is None:
                break
            if self.navigator is None:
                self._keep([estimate])
            else:
                self.navigator.add_visual(estimate, odometer.base_from_camera, odometer.frame)
        if self.navigator is not None:
            with self.stopwatch.stage("navigation"):
                estimates = self.navigator.step()
            self._keep(estimates)

    def _track_pipe(self) -> None:
        if self._pipe_tracker is None:
            return
        with self.stopwatch.stage("pipe"):
            if track := self._pipe_tracker.step():
                self.pipe_tracks.append(track.moved(self._setter.shift.pose))
                if self._pipe_log is not None:
                    self._pipe_log.add(self.pipe_tracks[-1])

    def _add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        if not isinstance(measurement, self._withheld):
            with self.stopwatch.stage("odometry"):
                admitted = self._odometer.add(measurement, base_from_sensor)
            if len(pressures := self._pressures.add(admitted, base_from_sensor)):
                self._keep_pressures(pressures)
        if self.navigator is not None:
            with self.stopwatch.stage("navigation"):
                self.navigator.add(measurement, base_from_sensor)
        if self._pipe_tracker is not None and isinstance(measurement, Ping):
            with self.stopwatch.stage("pipe"):
                self._pipe_tracker.add_ping(measurement, base_from_sensor)
        if self.structure is not None and isinstance(measurement, SonarScan):
            with self.stopwatch.stage("structure"):
                self.structure.add_scan(measurement, base_from_sensor)

    def _keep_pressures(self, records: Array) -> None:
        if self.navigator is not None:
            self.navigator.positioner.add_pressures(records)
        if self.recorder is not None:
            self.recorder.add_tables({"pressures": records})

    def _store_colour(self, colour: Frame | None, base_from_camera: Array) -> None:
        if self.recorder is not None and colour is not None:
            found = None if self.navigator is None else self.navigator.base_from_camera
            mount = base_from_camera if found is None else found
            with self.stopwatch.stage("mapping"):
                self.recorder.add_frame(colour, mount)

    def _keep(self, estimates: list[Estimate]) -> None:
        for own in estimates:
            estimate, anchors = self._setter.follow(own)
            self._anchors += anchors
            self._track.append(
                replace(estimate, ground=_NO_GROUND, features=_NO_FEATURES, keyframes=None)
            )
            self.estimates.append(self._setter.shift.of(self._track[-1]))
            if self.recorder is not None:
                with self.stopwatch.stage("mapping"):
                    self.recorder.add_anchors(anchors)
                    self.recorder.add_estimate(estimate, self._pauses.at(estimate.stamp_ns))
            if self.structure is not None:
                with self.stopwatch.stage("structure"):
                    self.structure.add_estimate(estimate)
            if self._pipe_tracker is not None:
                with self.stopwatch.stage("pipe"):
                    self._pipe_tracker.add_estimate(estimate)
