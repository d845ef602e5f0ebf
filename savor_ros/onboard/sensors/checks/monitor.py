"""The sensor monitor, between the sensors and an estimator: screens and cross-checks."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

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
from savor_ros.onboard.sensors.checks.dvl import DvlScreen
from savor_ros.onboard.sensors.checks.imu import ImuScreen
from savor_ros.onboard.sensors.checks.isolation import CrossCheck, Diagnosis
from savor_ros.onboard.sensors.checks.liveness import Watchdog
from savor_ros.onboard.sensors.checks.motions import WINDOW, Motions
from savor_ros.onboard.sensors.checks.pictures import PictureScreen
from savor_ros.onboard.sensors.checks.pressure import PressureScreen

_PERIOD, _QUIET_PERIOD = 1.0, 3.5  # s between checks, and while all agree
_TO_CONFIRM, _TO_CONFIRM_UNEXPLAINED, _TO_CLEAR = 2, 5, 4  # checks in a row
_ASTERN, _ASTERN_SHARE = 4.0, 0.8  # m backward, and of the distance travelled
_AT_REST = 0.02  # m/s and rad/s
_BIAS_SIGMAS = 5.0  # of its prior, up to which the window finds a gyro's bias
_MIN_INLIERS = 8  # for the camera to serve as a reference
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
class _CheckState:
    """The debounced result of one cross-check."""

    confirmed: Diagnosis | None = None
    pending: str = ""  # the code found by the last checks; empty if the sensors agreed
    count: int = 0
    start: float = 0.0
    votes: Counter[str] = field(default_factory=Counter)  # for each code, since the start


class SensorMonitor:
    """Give it every measurement, and use what it admits. It corrects wrong units and frames, and
    withholds a sensor for as long as the others contradict it.
    """

    def __init__(self, settings: Settings) -> None:
        self._method = settings.odometry.method
        self._pictures, self._dvl = PictureScreen(), DvlScreen()
        self._imu = ImuScreen(at_any_tilt=settings.odometry.level == "imu")
        self._pressure = PressureScreen(settings.navigation.pressure_unit)
        finds_bias = self._method in _VISUAL_METHODS and not settings.navigation.dvl
        gyro_bias = _BIAS_SIGMAS * settings.calibration.gyro_bias_sigma * finds_bias
        self._motions = Motions(settings.navigation.water_density, gyro_bias)
        self._watchdog, self._checked_at, self._next_check = Watchdog(), 0.0, 0.0
        self._checks: dict[str, _CheckState] = {}
        self._left_out: set[str] = set()
        self._units: dict[str, Diagnosis] = {}  # of the gyro and the DVL, once found
        self._visual_fault, self._is_at_rest = "", False
        self.faults: list[Fault] = []  # as of the last check
        self.has_blamed_others = False  # ever, for a difference from the camera

    @property
    def camera_silence(self) -> float:
        """Seconds since the last image came, by the other sensors' stamps."""
        return self._watchdog.quiet("camera")

    def admit_frame(self, frame: Frame) -> Frame | None:
        admitted = self._pictures.admit_frame(frame, self._is_at_rest)
        self._tick("camera", frame.time)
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
        self._tick(sensor, measurement.time)
        return admitted

    def add_visual(self, estimate: Estimate, base_from_camera: Array) -> None:
        """Take an estimate of the visual odometry, as the reference for the other sensors."""
        self._visual_fault = kinds.NOTE.of(estimate.note).code if estimate.note else ""
        self._is_at_rest = estimate.inliers > 0 and math.hypot(*estimate.twist) < _AT_REST
        if not self._motions.has_any:
            return
        sees_ground = estimate.inliers >= _MIN_INLIERS
        sees_ground &= self._visual_fault != kinds.FEW_FEATURES.code
        is_reference = sees_ground and self._method in _VISUAL_METHODS
        is_metric = sees_ground and estimate.state is TrackingState.TRACKING
        is_metric &= self._method != "monocular"
        self._motions.add_visual(estimate, base_from_camera, is_reference, is_metric)

    def _admit_imu(self, raw: ImuSample, base_from_imu: Array) -> list[Measurement]:
        if (sample := self._imu.admit(raw, base_from_imu)) is None:
            return []
        if diagnosis := self._units.get("gyro"):
            sample = replace(sample, angular_velocity=sample.angular_velocity / diagnosis.unit)
        self._motions.add_imu(sample, base_from_imu)
        if "orientation" in self._left_out:
            return [replace(sample, world_from_imu=None)]
        if "gyro" in self._left_out and sample.world_from_imu is not None:
            return [replace(sample, angular_velocity=0 * sample.angular_velocity)]
        return [] if "imu" in self._left_out or "gyro" in self._left_out else [sample]

    def _admit_dvl(self, raw: DvlSample, base_from_dvl: Array) -> list[Measurement]:
        sample = self._dvl.admit(raw)
        if sample.velocity is not None and (diagnosis := self._units.get("dvl")):
            sample = replace(sample, velocity=sample.velocity / diagnosis.unit)
        self._motions.add_dvl(sample, base_from_dvl)
        return [] if "dvl" in self._left_out else [sample]

    def _admit_pressure(self, raw: PressureSample, base_from_sensor: Array) -> list[Measurement]:
        samples = self._pressure.admit(raw, self._motions.has_dvl or self._motions.travelled > 0)
        for sample in samples:
            self._motions.add_pressure(sample, base_from_sensor)
        return [] if "pressure" in self._left_out else [*samples]

    def _tick(self, sensor: str, time: float) -> None:
        self._watchdog.hear(sensor, time)
        elapsed = self._watchdog.elapsed
        if elapsed - self._checked_at < _PERIOD:
            return
        self._checked_at = elapsed
        if elapsed >= self._next_check and self._motions.has_any:
            self._cross_check()
            all_agree = not any(state.pending or state.confirmed for state in self._checks.values())
            self._next_check = elapsed + _QUIET_PERIOD * (all_agree and elapsed > WINDOW)
        self.faults = self._active_faults()

    def _cross_check(self) -> None:
        motions = self._motions
        if len(edges := motions.edges()) < 2:
            return
        for check, diagnosis in CrossCheck(motions, edges, self._visual_fault).findings.items():
            self._debounce(
                self._checks.setdefault(check, _CheckState()), diagnosis, float(edges[-1])
            )
        self._left_out = {c.confirmed.leaves_out for c in self._checks.values() if c.confirmed}

    def _debounce(self, state: _CheckState, diagnosis: Diagnosis | None, time: float) -> None:
        """Confirm or clear a diagnosis once several checks in a row agree. It replaces one that
        stands only if it has been found at least as often."""
        code = diagnosis.fault.code if diagnosis else ""
        if code and not state.pending and not state.confirmed:
            state.start, state.votes = time - WINDOW, Counter()
        state.count = state.count + 1 if code == state.pending else 1
        state.pending = code
        if diagnosis is None:
            state.confirmed = state.confirmed if state.count < _TO_CLEAR else None
            return
        state.votes[code] += diagnosis.is_explained
        needed = _TO_CONFIRM if diagnosis.is_explained else _TO_CONFIRM_UNEXPLAINED
        standing = state.confirmed.fault.code if state.confirmed else ""
        if state.count >= needed and state.votes[code] >= state.votes[standing]:
            self._confirm(state, diagnosis)

    def _confirm(self, state: _CheckState, diagnosis: Diagnosis) -> None:
        """A wrong unit is converted from now on, and that sensor is then checked afresh."""
        state.confirmed, sensor = diagnosis, diagnosis.leaves_out
        self.has_blamed_others |= diagnosis.is_explained and diagnosis.fault.code not in _OF_CAMERA
        if diagnosis.unit != 1 and sensor not in self._units:
            self._units[sensor], state.confirmed = diagnosis, None
            motion = self._motions.gyro if sensor == "gyro" else self._motions.dvl
            motion.clear()

    def _active_faults(self) -> list[Fault]:
        found = [
            *self._pictures.faults(),
            *self._imu.faults(),
            *self._dvl.faults(),
            *self._pressure.faults(self._motions.travelled),
            *(diagnosis.fault for diagnosis in self._units.values()),
            *(
                state.confirmed.fault.but(start=state.start, subject=check)
                for check, state in self._checks.items()
                if state.confirmed
            ),
        ]
        # Where no second sensor can say which way is ahead, the vehicle's habit must.
        motions = self._motions
        is_alone = "dvl" not in self._checks if motions.has_dvl else self._method == "altimeter"
        if is_alone and -motions.ahead > max(_ASTERN, _ASTERN_SHARE * motions.travelled):
            found.append(kinds.ASTERN(sensor="DVL" if motions.has_dvl else "camera"))
        for sensor, kind in _SILENT.items():
            if silence := self._watchdog.silence(sensor):
                found.append(kind().but(start=silence[0], end=silence[1]))
        return found
