"""Feeds an estimator: checks the sensors, orders the frames, and holds each for its ranges."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from savor_ros.core.estimate import Estimate, Estimator, Overlay
from savor_ros.core.factors.parameters import SOUND_SPEED
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.tracking import tracking_faults
from savor_ros.core.geometry import Array
from savor_ros.core.keyframes import KeyframeTables
from savor_ros.core.measurements import (
    TIME_JUMP_NS,
    DvlSample,
    Frame,
    ImuSample,
    Measurement,
    Ping,
    PressureSample,
    SonarScan,
)
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.interruptions import Continuation, StallClock, next_pose_ns
from savor_ros.onboard.odometry.methods import make_estimator
from savor_ros.onboard.odometry.shift import Shift
from savor_ros.onboard.odometry.window.estimator import WindowEstimator
from savor_ros.onboard.sensors.checks.monitor import SensorMonitor
from savor_ros.onboard.sensors.intake.backlog import Backlog
from savor_ros.onboard.sensors.rectifier import rectified_already

MAX_WAITING_FRAMES = 32
_LENS_FAULTS = kinds.CAMERA_CALIBRATION.code, kinds.LENS_CORRECTED.code
_AID_WAIT = 0.1  # s that a frame waits at most for the other sensors' readings up to its stamp
_RESTART_NOTICE = 5.0  # s for which a restart stays among the faults


@dataclass(frozen=True)
class _Waiting:
    frame: Frame
    base_from_camera: Array
    arrival: float
    ends_stall: bool


class Odometer:
    """Add frames and measurements as they arrive, and call `step` until it gives None.

    `now` is any steady clock in seconds, and decides only how long a frame waits. The estimator
    tracks it with the ranges up to the first within `odometry.range_slack` of it, and with the
    other readings up to its stamp, however many more have come. While the images stall and
    another sensor goes on, `step` gives estimates by time.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.counts: Counter[str] = Counter()  # what was dropped or restarted, by cause
        self.frame: Frame | None = None  # of the newest estimate; None if it had no image
        self.base_from_camera = np.eye(4)  # and its mount
        self._frame_ns = self._ranges_ns = 0
        self._range_type = SonarScan if settings.odometry.method == "fls" else Ping
        self._ranges = Backlog(self._pass_to_estimator)
        self._aids = Backlog(self._pass_to_estimator)
        self.reset()

    def reset(self, odom_from_base: Array | None = None) -> None:
        """Start afresh at the origin, or carry on from a pose known from before."""
        self._monitor = SensorMonitor(self._settings)
        self._newest: Estimate | None = None
        self._restarted = -np.inf
        self._start: Shift | Continuation = Shift(
            np.eye(4) if odom_from_base is None else odom_from_base
        )
        self._start_clock()

    def resume(self, last: Estimate) -> None:
        """Carry on from an estimate known from before, with its covariance and its calibration."""
        self._newest = last
        self._start_clock()

    def forget_sound_speed(self) -> None:
        """The pings now have another speed of sound, so what was learnt of the old one's error
        would be applied twice. A new estimator carries on with the rest of the calibration."""
        if (last := self._newest) is None or (rig := last.rig) is None:
            return
        values, sigmas = rig.values.copy(), rig.sigmas.copy()
        values[SOUND_SPEED], sigmas[SOUND_SPEED] = 0.0, rig.prior_sigmas[SOUND_SPEED]
        if isinstance(self._estimator, WindowEstimator):
            self._newest = replace(last, rig=replace(rig, values=values, sigmas=sigmas))
            self._restart()

    @property
    def faults(self) -> list[Fault]:
        """What is wrong now, with the sensors or with the newest estimate."""
        found, newest = list(self._monitor.faults), self._newest
        if newest is not None:
            own = tracking_faults(newest, "odometry", self._settings.navigation.dvl)
            if own and own[0].code in _LENS_FAULTS and self.frame is not None:
                own = [rectified_already(newest.rig, self.frame) or own[0]]
            # A fault that both report is given as the monitor has it, which says when it began.
            reported = {fault.identity for fault in found}
            found += [fault for fault in own if fault.identity not in reported]
            if abs(newest.time - self._restarted) < _RESTART_NOTICE:
                found.append(kinds.RESTARTED().but(start=self._restarted, end=self._restarted))
        return found

    def add(self, measurement: Measurement, base_from_sensor: Array) -> list[Measurement]:
        """Gives what the sensor checks have admitted of the measurement."""
        admitted = self._monitor.admit(measurement, base_from_sensor)
        if isinstance(measurement, self._range_type):
            self._ranges_ns = measurement.stamp_ns
            self._ranges.add(measurement, admitted, base_from_sensor)
        elif isinstance(measurement, ImuSample | PressureSample | DvlSample):
            self._aids.add(measurement, admitted, base_from_sensor)
        return admitted

    def add_frame(self, frame: Frame, base_from_camera: Array, now: float) -> None:
        if frame.stamp_ns < self._frame_ns - TIME_JUMP_NS:
            self.counts["time jumps"] += 1
            self._start_clock()
        elif frame.stamp_ns <= self._frame_ns:
            self.counts["frames out of order"] += 1
            return
        self._frame_ns, ends_stall = frame.stamp_ns, self._stall.hear(frame.stamp_ns, now)
        if (admitted := self._monitor.admit_frame(frame)) is None:
            self.counts["frames repeated"] += 1
            return
        if frame.stamp_ns <= self._posed_ns:  # its time was taken for a stall, and has a pose
            self.counts["frames too late"] += 1
            return
        if len(self._waiting) == MAX_WAITING_FRAMES:
            self._waiting.popleft()
            self.counts["frames dropped"] += 1
        self._waiting.append(_Waiting(admitted, base_from_camera, now, ends_stall))

    def step(self, now: float) -> Estimate | None:
        """The next estimate, if its wait is over. Infinity ends every wait."""
        if (stamp_ns := self._due_in_stall(now)) is not None:
            frame = None
            estimating = partial(self._estimator.coast, stamp_ns, kinds.CAMERA_SILENT())
        elif self._waiting and self._is_ready(self._waiting[0], now):
            waiting = self._waiting.popleft()
            frame, self.base_from_camera = waiting.frame, waiting.base_from_camera
            stamp_ns = frame.stamp_ns
            estimating = partial(self._estimator.track, frame, self.base_from_camera)
        else:
            return None
        self._release(stamp_ns)
        if (estimate := _checked(estimating)) is None:
            self.counts["estimator restarts"] += 1
            self._restarted = stamp_ns / 1e9
            self._restart()
            return self.step(now)
        self.frame, self._posed_ns, self._newest = frame, stamp_ns, self._start.of(estimate)
        self._monitor.add_visual(self._newest, self.base_from_camera)
        return self._newest

    def last_keyframes(self) -> KeyframeTables | None:
        """At the end of a dive: the keyframes that no estimate has carried yet."""
        estimator = self._estimator
        if not isinstance(estimator, WindowEstimator):
            return None
        estimator.keyframe_log.close()
        return estimator.keyframe_log.take()

    def overlay(self) -> Overlay:
        return self._estimator.overlay()

    def _start_clock(self) -> None:
        self._restart()
        self._waiting: deque[_Waiting] = deque()
        self._stall = StallClock()
        self._frame_ns = self._ranges_ns = 0

    def _restart(self) -> None:
        """Make a new estimator, which carries on from the newest estimate if there is one."""
        last, self._posed_ns = self._newest, 0
        self._estimator: Estimator = make_estimator(self._settings, last.rig if last else None)
        if last is not None:
            self._start = Continuation(last)

    def _due_in_stall(self, now: float) -> int | None:
        """The stamp of the next pose, if that is to be one without an image."""
        if not self._posed_ns:
            return None
        if not self._waiting:
            until_ns = self._stall.stalled_until(now, self._monitor.camera_silence)
        else:
            until_ns = self._waiting[0].frame.stamp_ns if self._waiting[0].ends_stall else None
        return next_pose_ns(self._posed_ns, until_ns)

    def _is_ready(self, waiting: _Waiting, now: float) -> bool:
        settings, stamp_ns = self._settings.odometry, waiting.frame.stamp_ns
        waited = now - waiting.arrival
        covered = self._ranges_ns >= self._covering_ns(stamp_ns)
        aided = waited >= _AID_WAIT or not self._aids.expects(stamp_ns, _AID_WAIT)
        return (covered and aided) or waited >= settings.max_wait

    def _covering_ns(self, stamp_ns: int) -> int:
        return stamp_ns - round(self._settings.odometry.range_slack * 1e9)

    def _release(self, stamp_ns: int) -> None:
        """Pass the estimator the measurements for this frame. A range long after it is held back:
        whether it came within the wait is a matter of timing."""
        latest_ns = stamp_ns + round(self._settings.odometry.max_wait / 2 * 1e9)
        self._ranges.release(latest_ns, self._covering_ns(stamp_ns))
        self._aids.release(stamp_ns)

    def _pass_to_estimator(self, measurement: Measurement, base_from_sensor: Array) -> None:
        self._estimator.add(measurement, base_from_sensor)


def _checked(estimating: Callable[[], Estimate]) -> Estimate | None:
    """None when the numbers break down: a dive must outlive that, and never see a NaN."""
    try:
        estimate = estimating()
    except np.linalg.LinAlgError:
        return None
    parts = estimate.odom_from_base, estimate.pose_covariance, estimate.twist_covariance
    return estimate if all(np.isfinite(part).all() for part in parts) else None
