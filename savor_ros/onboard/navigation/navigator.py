"""The navigator: sensor fusion, loop closure and position fixes, behind the visual odometry."""

from collections import Counter, deque
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.tracking import tracking_faults
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import (
    TIME_JUMP_NS,
    DvlSample,
    Frame,
    GnssFix,
    ImuSample,
    Measurement,
    Ping,
    PositionSample,
    PressureSample,
)
from savor_ros.core.positioning.fixes import PRESSURE
from savor_ros.core.positioning.pose_graph import LOOP
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.navigation.corrections import Corrections
from savor_ros.onboard.navigation.handover import Guess, Handover
from savor_ros.onboard.navigation.loops.detector import LoopDetector
from savor_ros.onboard.navigation.positioner import UNKNOWN_HEADING, Positioner
from savor_ros.onboard.navigation.pressure_log import PressureLog
from savor_ros.onboard.navigation.schedule import Schedule, VisualEstimate
from savor_ros.onboard.odometry.shift import Shift
from savor_ros.onboard.sensors.checks.monitor import SensorMonitor
from savor_ros.onboard.sensors.intake.backlog import Backlog
from savor_ros.papers.dvl import gtsam_backend
from savor_ros.papers.dvl.findings import EventSpans, findings, mounting
from savor_ros.papers.dvl.fusion import Fusion

_ANYWHERE = 1e3  # m: the sigma of a position in `map` before the fixes that are to place it
_MOST_UNSTORED = 600  # records of the pressure, one a second


class Navigator:
    """Add measurements and visual estimates as they arrive, and call `step`.

    With `navigation.dvl` its estimates replace the visual ones. Without, it passes those on.
    """

    def __init__(self, settings: Settings) -> None:
        navigation = settings.navigation
        if not navigation.dvl and settings.odometry.method == "monocular":
            what = "loop closure" if navigation.loop_closure else "placing a dive by fixes"
            raise InputError(
                f"{what} needs a track in metres, which 'odometry.method' monocular does "
                "not give; choose another method, or the preset dvl"
            )
        if navigation.dvl:
            gtsam_backend.require()
        self.counts: Counter[str] = Counter()
        self.revision = 0  # rises when `corrections` is worth asking for again
        self.fusion = Fusion(settings, self.counts) if navigation.dvl else None
        self._detector = LoopDetector(navigation, self.counts) if navigation.loop_closure else None
        self.positioner = Positioner(settings, self.counts)
        self._corrections = Corrections(settings, self.fusion, self.positioner.history, self.counts)
        self._start_clock()
        self._monitor = SensorMonitor(settings)
        self._newest: Estimate | None = None
        self._events = EventSpans(self.counts)
        self._pass_through: list[VisualEstimate] = []
        self._stamps_ns: dict[type, int] = {}
        self._new_loops: list[Array] = []
        self._pressures, self._new_pressures = PressureLog(), deque[Array](maxlen=_MOST_UNSTORED)

    def take_over(self, handover: Handover, guess: Guess | None = None) -> None:
        """Continue the dive of an earlier navigator. Call it before the first `step`.

        With `navigation.dvl`, the `guess` is needed to continue `odom` too.
        """
        self._corrections.inherited = handover.corrections
        if self.fusion is not None and guess is not None:
            self.fusion.take_over(handover, guess)

    def handover(self, corrections: Trajectory) -> Handover:
        """The state for a successor. Pass the last `corrections()`, to save solving again."""
        if self._newest is not None and self.positioner.map_from_odom is not None:
            unplaced = self._corrections.map_from_odom
            corrections = Trajectory(np.array([self._newest.time]), unplaced[None])
        if self.fusion is None:
            return Handover(corrections)
        node, gauge = self.fusion.graph.node, bool(self.counts["gauge pressure"])
        state = node.covariance, node.biases, node.bias_covariance
        return Handover(corrections, self.fusion.gnss.origin, *state, gauge)

    def add(self, measurement: Measurement, base_from_sensor: Array) -> list[Measurement]:
        """Gives what the sensor checks have admitted of a DVL's, an IMU's or a pressure reading."""
        if isinstance(measurement, PositionSample):
            self.positioner.add(measurement, base_from_sensor[:3, 3])
        elif self.fusion is None:
            return []
        elif isinstance(measurement, GnssFix):
            self._backlog.add(measurement, [measurement], base_from_sensor)
        elif isinstance(measurement, Ping):
            self.fusion.soundings.add(measurement, base_from_sensor)
        elif isinstance(measurement, DvlSample | ImuSample | PressureSample):
            self._check_time_jump(type(measurement), measurement.stamp_ns)
            self._schedule.hear(measurement.stamp_ns)
            admitted = self._monitor.admit(measurement, base_from_sensor)
            self._backlog.add(measurement, admitted, base_from_sensor)
            self.positioner.add_pressures(read := self._pressures.add(admitted, base_from_sensor))
            self._new_pressures.extend(read)
            return admitted
        return []

    def add_visual(
        self, estimate: Estimate, base_from_camera: Array, frame: Frame | None = None
    ) -> None:
        """Take every estimate of the odometer; loop closure needs its tracking frame too."""
        visual = VisualEstimate(estimate, base_from_camera, frame if self._detector else None)
        if self.fusion is None:
            self._pass_through.append(visual)
        else:
            self._check_time_jump(Estimate, estimate.stamp_ns)
            self._schedule.add(visual)
            self._monitor.add_visual(estimate, base_from_camera)

    def step(self, final: bool = False) -> list[Estimate]:
        """The estimates that have become due, in `odom`; with `final`, all that are left."""
        passing, self._pass_through = self._pass_through, []
        estimates = [self._recorded(visual.estimate, visual) for visual in passing]
        while self.fusion is not None and (due := self._schedule.next(final)) is not None:
            self._backlog.release(self._schedule.horizon_ns)
            before = self.fusion.map_from_odom
            estimates.append(self._recorded(self.fusion.advance(*due), due[1]))
            self.revision += self.fusion.map_from_odom is not before
        self._corrections.is_final = final
        self.revision += final and len(self.positioner.history.tables["loops"]) > 0
        if final and self.positioner.sources:
            self._place(final)
        return estimates

    def follow_fixes(self) -> None:
        """Move `map` by new positions, if that is due. A replay needs only the final `step`."""
        if self.positioner.is_due:
            self._place(final=False)

    def take_loops(self) -> Array:
        """The loops closed since the last call, as records of LOOP, to be stored with the dive."""
        loops, self._new_loops = self._new_loops, []
        return np.array(loops, LOOP)

    def take_pressures(self) -> Array:
        """The records of PRESSURE since the last call. Without a DVL, the odometry makes them."""
        records = np.array(list(self._new_pressures), PRESSURE)
        self._new_pressures.clear()
        return records

    @property
    def map_from_odom(self) -> Array:
        placed = self.positioner.map_from_odom
        return self._corrections.map_from_odom if placed is None else placed

    @property
    def origin(self) -> GeoOrigin | None:
        if self.positioner.map_from_odom is not None:
            return self.positioner.found.origin
        return None if self.fusion is None else self.fusion.gnss.origin

    @property
    def is_placed(self) -> bool:
        """Whether fixes hold `map` to the Earth, or to a grid."""
        return self.positioner.map_from_odom is not None or self.origin is not None

    @property
    def base_from_camera(self) -> Array | None:
        """The camera's mounting as estimated, or None where only TF's is known."""
        if self.fusion is None or not self.fusion.vision.mount_known:
            return None
        return self.fusion.vision.mount(self.fusion.biases)

    def in_map(self, estimate: Estimate) -> Estimate:
        """A new estimate, restated in `map`."""
        if self.positioner.map_from_odom is not None:
            return self.positioner.in_map(estimate)
        estimate = Shift(self.map_from_odom).of(estimate)
        if self.is_placed or not self.positioner.sources:
            return estimate
        heading = 0.0 if self._corrections.aiding.knows_north else UNKNOWN_HEADING
        unknown = np.diag([_ANYWHERE**2, _ANYWHERE**2, 0.0, 0.0, 0.0, heading])
        return replace(estimate, pose_covariance=estimate.pose_covariance + unknown)

    def corrections(self) -> Trajectory:
        """`map_from_odom` over the whole dive, with the hindsight of every fix and loop."""
        if self.positioner.map_from_odom is not None:
            return self.positioner.found.corrections
        return self._corrections.solve()

    def findings(self) -> list[Fault]:
        """The faults of the dive so far.

        The estimated camera mount absorbs any other sensor's error, so it is not reported once
        another sensor has been blamed.
        """
        found = findings(self.fusion, self.counts)
        if self.positioner.sources:  # then GNSS is not missed
            found = [one for one in found if one.subject != "gnss"]
        is_cleared = self._monitor.has_blamed_others
        return [one for one in found if not (is_cleared and one.code == kinds.CAMERA_MOUNT.code)]

    @property
    def faults(self) -> list[Fault]:
        """What is wrong now, with the findings. A count of events has the time of the last one."""
        found = [*self._monitor.faults, *map(self._events.with_span, self.findings())]
        if self.fusion is not None and self._newest is not None:
            found += tracking_faults(self._newest, "navigation")
        return found

    def summary(self) -> dict[str, Any]:
        mount = None if self.fusion is None else mounting(self.fusion)
        resurfacing = None if self.fusion is None else self.fusion.gnss.resurfacing
        return {
            "counts": dict(+self.counts),
            "findings": self.findings(),
            "origin": None if self.origin is None else asdict(self.origin),
            "resurfacing": None if resurfacing is None else asdict(resurfacing),
            "camera_mounting": None if mount is None else mount.summary(),
        }

    def _place(self, final: bool) -> None:
        self.positioner.solve(self._corrections.aiding, final)
        self.revision += 1

    def _recorded(self, estimate: Estimate, visual: VisualEstimate | None) -> Estimate:
        self._newest, fusion, corrections = estimate, self.fusion, self._corrections
        corrections.add_estimate(estimate)
        self.positioner.add_estimate(estimate)
        is_unlocked = fusion is not None and not fusion.dead_reckoner.reckoning.locked
        self._events.update(estimate.time, is_unlocked)
        if fusion is not None and (fix := fusion.fix) and (origin := fusion.gnss.origin):
            self.positioner.add_gnss(origin.moved(fix.east_north), fix.sigma)
        if self._detector is not None and visual is not None and visual.frame is not None:
            mount = self.base_from_camera
            mount = visual.base_from_camera if mount is None else mount
            loops = self._detector.add(estimate, visual.frame, mount, corrections.track)
            self._new_loops += map(corrections.add_loop, loops)
        self.revision += corrections.update(estimate.time)
        return estimate

    def _start_clock(self) -> None:
        self._backlog = Backlog(self._dispatch)
        self._schedule = Schedule(self.counts, self._backlog.expects)

    def _dispatch(self, measurement: Measurement, base_from_sensor: Array) -> None:
        assert self.fusion is not None
        if isinstance(measurement, GnssFix):
            self.fusion.gnss.add(measurement, base_from_sensor)
        else:
            self.fusion.dead_reckoner.add(measurement, base_from_sensor)

    def _check_time_jump(self, kind: type, stamp_ns: int) -> None:
        assert self.fusion is not None
        if stamp_ns < self._stamps_ns.get(kind, stamp_ns) - TIME_JUMP_NS:
            self.counts["time jumps"] += 1
            self._stamps_ns.clear()
            self._start_clock()
            self.fusion.rewind(stamp_ns / 1e9)
        self._stamps_ns[kind] = stamp_ns
