"""Stands between the sensors and an estimator, live as in a replay."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

from savor_ros.core.checks.blame import Charge, Hearing
from savor_ros.core.checks.dvl import DvlScreen
from savor_ros.core.checks.imu import ImuScreen
from savor_ros.core.checks.liveness import Pulse
from savor_ros.core.checks.motions import WINDOW, Motions
from savor_ros.core.checks.pictures import PictureScreen
from savor_ros.core.checks.pressure import PressureScreen
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import (
    DvlSample,
    Frame,
    ImuSample,
    Measurement,
    Ping,
    PressureSample,
    SonarScan,
)
from savor_ros.core.settings import Settings

_PERIOD, _REST = 1.0, 3.5  # s between hearings, and while all agree
_EXPLAINED, _UNEXPLAINED, _ACQUITTED = 2, 5, 4  # hearings in a row that settle it
_ASTERN, _ASTERN_SHARE = 4.0, 0.8  # m, and of all the way made
_AT_REST = 0.02  # m/s and rad/s
_MIN_INLIERS = 8
# The camera's turns are not its own under `altimeter`, and lack roll and pitch under `paper`.
_VISUAL_METHODS = ("window", "monocular", "fls")
_OF_CAMERA = (kinds.CAMERA_AXES.code, kinds.SCALE_DISAGREES.code)
_SILENT = {
    "camera": kinds.CAMERA_SILENT,
    "sonar": kinds.SONAR_SILENT,
    "imu": kinds.IMU_SILENT,
    "pressure": kinds.PRESSURE_SILENT,
}


@dataclass
class _Case:
    """What the hearings of one check have come to."""

    standing: Charge | None = None
    pending: str = ""  # the code found by the last hearings; empty if they agreed
    count: int = 0
    start: float = 0.0
    votes: Counter[str] = field(default_factory=Counter)  # for each reason, since the start


class SensorMonitor:
    """Give it all that the sensors say, and use what it admits. It corrects what is plainly in
    the wrong form, and holds back a sensor for as long as the others contradict it."""

    def __init__(self, settings: Settings) -> None:
        self._method = settings.odometry.method
        self._pictures, self._dvl = PictureScreen(), DvlScreen()
        self._imu = ImuScreen(at_any_tilt=settings.odometry.level == "imu")
        self._pressure = PressureScreen(settings.navigation.pressure_unit)
        self._motions = Motions(settings.navigation.water_density)
        self._pulse, self._looked_at, self._next_hearing = Pulse(), 0.0, 0.0
        self._cases: dict[str, _Case] = {}
        self._left_out: set[str] = set()
        self._units: dict[str, Charge] = {}  # of the gyro and the DVL, once found
        self._visual_fault, self._is_at_rest = "", False
        self.faults: list[Fault] = []  # those that stood at the last look
        self.has_blamed_others = False  # ever, for a difference from the camera

    def admit_frame(self, frame: Frame) -> Frame | None:
        admitted = self._pictures.admit_frame(frame, self._is_at_rest)
        self._hear("camera", frame.time)
        return admitted

    def admit(self, measurement: Measurement, base_from_sensor: Array) -> list[Measurement]:
        if isinstance(measurement, ImuSample):
            sensor, admitted = "imu", self._admit_imu(measurement, base_from_sensor)
        elif isinstance(measurement, Ping | SonarScan):
            sensor, admitted = "sonar", [measurement] * self._pictures.admits(measurement)
        elif isinstance(measurement, DvlSample):
            sensor, admitted = "dvl", self._admit_dvl(measurement, base_from_sensor)
        elif isinstance(measurement, PressureSample):
            sensor, admitted = "pressure", self._admit_pressure(measurement, base_from_sensor)
        else:
            return [measurement]
        self._hear(sensor, measurement.time)
        return admitted

    def add_visual(self, estimate: Estimate, base_from_camera: Array) -> None:
        """Take an estimate of the visual odometry, as the witness of the other sensors."""
        self._visual_fault = kinds.NOTE.of(estimate.note).code if estimate.note else ""
        self._is_at_rest = estimate.inliers > 0 and math.hypot(*estimate.twist) < _AT_REST
        if not self._motions.has_any:
            return
        sees_ground = estimate.inliers >= _MIN_INLIERS
        sees_ground &= self._visual_fault != kinds.FEW_FEATURES.code
        is_witness = sees_ground and self._method in _VISUAL_METHODS
        is_metric = sees_ground and estimate.state is TrackingState.TRACKING
        is_metric &= self._method != "monocular"
        self._motions.add_visual(estimate, base_from_camera, is_witness, is_metric)

    def _admit_imu(self, raw: ImuSample, base_from_imu: Array) -> list[Measurement]:
        if (sample := self._imu.admit(raw, base_from_imu)) is None:
            return []
        if charge := self._units.get("gyro"):
            sample = replace(sample, angular_velocity=sample.angular_velocity / charge.unit)
        self._motions.add_imu(sample, base_from_imu)
        if "orientation" in self._left_out:
            return [replace(sample, world_from_imu=None)]
        if "gyro" in self._left_out and sample.world_from_imu is not None:
            return [replace(sample, angular_velocity=0 * sample.angular_velocity)]
        return [] if "imu" in self._left_out or "gyro" in self._left_out else [sample]

    def _admit_dvl(self, raw: DvlSample, base_from_dvl: Array) -> list[Measurement]:
        sample = self._dvl.admit(raw)
        if sample.velocity is not None and (charge := self._units.get("dvl")):
            sample = replace(sample, velocity=sample.velocity / charge.unit)
        self._motions.add_dvl(sample, base_from_dvl)
        return [] if "dvl" in self._left_out else [sample]

    def _admit_pressure(self, raw: PressureSample, base_from_sensor: Array) -> list[Measurement]:
        samples = self._pressure.admit(raw, self._motions.has_dvl or self._motions.travelled > 0)
        for sample in samples:
            self._motions.add_pressure(sample, base_from_sensor)
        return [] if "pressure" in self._left_out else [*samples]

    def _hear(self, sensor: str, time: float) -> None:
        self._pulse.hear(sensor, time)
        elapsed = self._pulse.elapsed
        if elapsed - self._looked_at < _PERIOD:
            return
        self._looked_at = elapsed
        if elapsed >= self._next_hearing and self._motions.has_any:
            self._cross_check()
            is_calm = not any(case.pending or case.standing for case in self._cases.values())
            self._next_hearing = elapsed + _REST * (is_calm and elapsed > WINDOW)
        self.faults = self._standing_faults()

    def _cross_check(self) -> None:
        motions = self._motions
        if len(edges := motions.edges()) < 2:
            return
        for check, charge in Hearing(motions, edges, self._visual_fault).findings.items():
            self._weigh(self._cases.setdefault(check, _Case()), charge, float(edges[-1]))
        self._left_out = {c.standing.leaves_out for c in self._cases.values() if c.standing}

    def _weigh(self, case: _Case, charge: Charge | None, time: float) -> None:
        code = charge.fault.code if charge else ""
        if code and not case.pending and not case.standing:
            case.start, case.votes = time - WINDOW, Counter()
        case.pending, case.count = code, case.count + 1 if code == case.pending else 1
        if charge is None:
            case.standing = case.standing if case.count < _ACQUITTED else None
            return
        case.votes[code] += charge.is_explained
        is_settled = case.count >= (_EXPLAINED if charge.is_explained else _UNEXPLAINED)
        if (
            is_settled
            and case.votes[code] >= case.votes[case.standing.fault.code if case.standing else ""]
        ):
            case.standing = charge
            self.has_blamed_others |= charge.is_explained and charge.fault.code not in _OF_CAMERA
            if charge.unit != 1 and charge.leaves_out not in self._units:
                self._units[charge.leaves_out], case.standing = charge, None
                (self._motions.gyro if charge.leaves_out == "gyro" else self._motions.dvl).clear()

    def _standing_faults(self) -> list[Fault]:
        found = [
            *self._pictures.faults(),
            *self._imu.faults(),
            *self._dvl.faults(),
            *self._pressure.faults(self._motions.travelled),
            *(charge.fault for charge in self._units.values()),
            *(
                case.standing.fault.but(start=case.start, subject=check)
                for check, case in self._cases.items()
                if case.standing
            ),
        ]
        # Where no second sensor can say which way is ahead, the vehicle's habit must.
        motions = self._motions
        is_alone = "dvl" not in self._cases if motions.has_dvl else self._method == "altimeter"
        if is_alone and -motions.ahead > max(_ASTERN, _ASTERN_SHARE * motions.travelled):
            found.append(kinds.ASTERN(sensor="DVL" if motions.has_dvl else "camera"))
        for sensor, kind in _SILENT.items():
            if silence := self._pulse.silence(sensor):
                found.append(kind().but(start=silence[0], end=silence[1]))
        return found
