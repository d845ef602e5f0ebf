"""Fault isolation: which of two sensors is wrong, by a third sensor or by the kind of error."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import Array
from savor_ros.onboard.sensors.checks.comparison import Comparison, Outcome, Verdict
from savor_ros.onboard.sensors.checks.motions import Motions

_RATE_UNITS = {"degrees a second": 180 / np.pi}
_SPEED_UNITS = {"knots": 1.94384, "feet a second": 3.28084, "cm/s": 100.0}
_MAX_DVL_ERROR = 0.25  # of the motion; a DVL that errs by less is still better than none
_CLEARLY_LESS = 0.7  # of the other's residual
_SONAR_SCALES = (0.2, 5.0)  # no unit of pressure is this near to the pascal
_AGAINST_SONAR = {kind.code for kind in (kinds.SONAR_CLOCK, kinds.SONAR_MISFIT, kinds.SONAR_MOUNT)}
# Between a gyro and an orientation these are the gyro's, since an orientation has no unit.
_MAGNITUDE_ERRORS = Outcome.SCALE, Outcome.DEAD, Outcome.OTHER_DEAD
_STILL_TURN = np.radians(0.5)  # in an interval; less than this does not prove a gyro dead
_UNKNOWN = Verdict(Outcome.UNKNOWN)
_MIN_FORWARD_GAIN = 0.2  # of the displacement, that a correction must turn forward
_SPEED_UNIT_TOLERANCE = 0.02  # of the ratio; tight, since a scale error is as likely
_RATE_UNIT_TOLERANCE = 0.2  # of the ratio; nothing else makes a gyro read 57 times high


@dataclass(frozen=True)
class Diagnosis:
    """A fault of one sensor, and what the monitor should do about it."""

    fault: Fault
    leaves_out: str = ""  # gyro, orientation, imu, dvl or pressure
    unit: float = 1.0  # by which its readings are to be divided
    is_explained: bool = True


Findings = dict[str, Diagnosis | None]  # by check; None if its sensors agree, absent if unknown


class CrossCheck:
    """One round of checks on the recent motion. `visual_fault` is the odometry's own code."""

    def __init__(self, motions: Motions, edges: Array, visual_fault: str) -> None:
        self._motions, self._edges, self._visual_fault = motions, edges, visual_fault
        self._turns = motions.camera_turns(edges)
        self._imu = motions.gyro_against(edges, self._turns)
        self._dvl: Comparison | None = None
        if motions.has_dvl:
            self._dvl = motions.dvl_against_camera(edges, self._turns)
        self.findings: Findings = {}

        if motions.has_imu:
            self._check_imu()
        if self._dvl is not None:
            self._check_dvl(self._dvl)
        if motions.has_pressure and not any(self.findings.values()):  # it needs all the others
            self._check_pressure()

    def _record(self, check: str, verdict: Verdict, diagnosis: Diagnosis | None = None) -> None:
        if diagnosis is not None and verdict.outcome is Outcome.UNEXPLAINED:
            diagnosis = Diagnosis(diagnosis.fault, diagnosis.leaves_out, is_explained=False)
        if diagnosis is not None or verdict.outcome is Outcome.AGREES:
            self.findings[check] = diagnosis

    def _check_imu(self) -> None:
        motions, edges = self._motions, self._edges
        gyro, within = self._imu.verdict(), motions.gyro_against_orientation(edges).verdict()
        if gyro.outcome is within.outcome is Outcome.AGREES:
            self._record("imu", gyro)
            return
        by_orientation = motions.orientation_against(edges, self._turns)
        orientation = by_orientation.verdict()
        if within.differs:
            # A still camera agrees with nothing, but it is nearer to a still gyro.
            if gyro.outcome is Outcome.AGREES or self._imu.residual() < by_orientation.residual():
                how = (orientation if orientation.differs else within).how
                how = how if gyro.outcome is Outcome.AGREES else "it wanders"
                self._record(
                    "imu", within, Diagnosis(kinds.IMU_ORIENTATION(how=how), "orientation")
                )
            elif orientation.outcome is Outcome.AGREES or within.outcome in _MAGNITUDE_ERRORS:
                self._record("imu", within, _gyro_diagnosis(within))
            else:
                self._record("imu", within, Diagnosis(kinds.IMU_INCONSISTENT(how=within.how)))
        elif _is_still(gyro) and self._imu.residual() < _STILL_TURN:
            return  # in a hover, a camera takes a little of its drift for a tilt
        elif gyro.differs:
            self._record("imu", gyro, self._imu_or_camera(gyro, within.outcome is Outcome.AGREES))
        elif orientation.differs and gyro.outcome is Outcome.UNKNOWN:
            self._imu = by_orientation
            self._record("imu", orientation, self._imu_or_camera(orientation, True))
        elif not orientation.differs:
            self._record("imu", orientation if gyro.outcome is Outcome.UNKNOWN else gyro)

    def _imu_or_camera(self, verdict: Verdict, is_confirmed: bool) -> Diagnosis:
        """`is_confirmed`: the IMU's orientation confirms the size of the turns."""
        outcome = verdict.outcome
        if outcome in (Outcome.AXES, Outcome.CLOCK):
            if self._is_camera(verdict):
                return _camera_diagnosis(verdict)
            if outcome is Outcome.AXES:
                return Diagnosis(kinds.IMU_AXES(how=verdict.how), "imu")
            return Diagnosis(kinds.IMU_CLOCK(**_lag(verdict.figure)), "imu")
        if outcome is Outcome.OTHER_DEAD or (is_confirmed and verdict.figure > _SONAR_SCALES[1]):
            return Diagnosis(kinds.CAMERA_STILL(witness="IMU"))
        if outcome is Outcome.SCALE and is_confirmed:
            how = f"it sees {1 / verdict.figure:.2f} times the IMU's turns"
            return Diagnosis(kinds.CAMERA_CALIBRATION(how=how))
        if outcome is Outcome.UNEXPLAINED or is_confirmed:
            return Diagnosis(kinds.IMU_CONTRADICTS(), is_explained=False)
        return _gyro_diagnosis(verdict)

    def _is_camera(self, verdict: Verdict) -> bool:
        """Whether what reconciles the camera with the IMU also does so with something else."""
        is_clock = verdict.outcome is Outcome.CLOCK
        if self._dvl is not None and np.isfinite(before := self._dvl.residual()):
            if not is_clock and (of_dvl := self._dvl.verdict()).outcome is Outcome.AXES:
                return _is_improved(self._imu, of_dvl) or _is_improved(self._dvl, verdict)
            return self._dvl.residual(verdict.axes, verdict.figure) < before
        if self._visual_fault in _AGAINST_SONAR:
            return True
        # Vehicles mostly go ahead, so a correction that turns the motion forward is the camera's. A
        # lag leaves the displacement as it is.
        displacement = np.nansum(self._motions.camera_shifts(self._edges, self._turns), axis=0)
        return bool(
            (verdict.axes @ displacement - displacement)[0]
            > _MIN_FORWARD_GAIN * np.linalg.norm(displacement)
        )

    def _check_dvl(self, comparison: Comparison) -> None:
        verdict, diagnosis = comparison.verdict(), self.findings.get("imu")
        if np.isnan(self._turns).all():
            self._check_dvl_alone()
        elif not verdict.differs:
            self._record("dvl", verdict)
        elif diagnosis is None or diagnosis.leaves_out:  # or else the camera is suspect
            self._record("dvl", verdict, self._dvl_or_camera(verdict))

    def _check_dvl_alone(self) -> None:
        """With no camera, the accelerometer shows gross errors. The DVL cannot be left out."""
        verdict, diagnosis = self._motions.dvl_against_accelerometer(self._edges).verdict(), None
        if verdict.outcome is Outcome.AXES:
            diagnosis = Diagnosis(kinds.DVL_AXES(how=verdict.how))
        elif verdict.outcome in (Outcome.SCALE, Outcome.CLOCK):
            diagnosis = Diagnosis(kinds.DVL_WRONG(how=f"against the accelerometer, {verdict.how}"))
        if self.findings.get("imu") is None:
            self._record("dvl alone", verdict, diagnosis)

    def _dvl_or_camera(self, verdict: Verdict) -> Diagnosis:
        outcome, leaves_out = verdict.outcome, "dvl" if verdict.share > _MAX_DVL_ERROR else ""
        if outcome in (Outcome.AXES, Outcome.CLOCK) and _is_improved(self._imu, verdict):
            return _camera_diagnosis(verdict)
        if outcome is Outcome.AXES:
            return Diagnosis(kinds.DVL_AXES(how=verdict.how), leaves_out)
        if outcome is Outcome.CLOCK:
            return Diagnosis(kinds.DVL_CLOCK(**_lag(verdict.figure)), leaves_out)
        if outcome is Outcome.OTHER_DEAD:
            return Diagnosis(kinds.CAMERA_STILL(witness="DVL"))
        if outcome is not Outcome.SCALE:  # the camera may be following fish or silt
            leaves_out = "dvl" if outcome is Outcome.DEAD else ""
            return Diagnosis(kinds.DVL_WRONG(how=verdict.how), leaves_out)
        by_camera = self._motions.pressure_against_camera(self._edges).residual()
        by_dvl = self._motions.pressure_against_dvl(self._edges).residual()
        if by_dvl < _CLEARLY_LESS * by_camera:
            return Diagnosis(kinds.SONAR_SCALE(ratio=f"{1 / verdict.figure:.2f}", witness="DVL"))
        if unit := _unit(verdict.figure, _SPEED_UNITS, _SPEED_UNIT_TOLERANCE):
            return Diagnosis(kinds.DVL_UNITS(unit=unit), "dvl", _SPEED_UNITS[unit])
        if by_camera < _CLEARLY_LESS * by_dvl:
            return Diagnosis(kinds.DVL_WRONG(how=verdict.how), leaves_out)
        return Diagnosis(kinds.SCALE_DISAGREES(ratio=f"{verdict.figure:.2f}"))

    def _check_pressure(self) -> None:
        by_camera, by_dvl = self._motions.pressure_against_camera(self._edges).verdict(), _UNKNOWN
        if self._dvl is not None and by_camera.outcome is not Outcome.AGREES:
            by_dvl = self._motions.pressure_against_dvl(self._edges).verdict()
        verdict = by_camera if by_dvl.outcome is Outcome.UNKNOWN else by_dvl
        is_alone = not (by_camera.differs and by_dvl.differs)
        is_scaled = _SONAR_SCALES[0] < verdict.figure < _SONAR_SCALES[1]
        is_scaled &= verdict.outcome is Outcome.SCALE
        if not verdict.differs:
            self._record("pressure", verdict)
        elif is_alone and verdict is by_camera and is_scaled:
            fault = kinds.SONAR_SCALE(ratio=f"{1 / verdict.figure:.2f}", witness="pressure")
            self._record("pressure", verdict, Diagnosis(fault))
        elif is_alone and verdict is by_dvl and (is_scaled or verdict.outcome is Outcome.AXES):
            # Pressure cannot fall with depth.
            how = f"the pressure has {verdict.figure:.2f} times its climb"
            fault = kinds.DVL_WRONG(how=how) if is_scaled else kinds.DVL_AXES(how="up reads down")
            self._record("pressure", verdict, Diagnosis(fault))
        elif verdict is by_dvl or self._visual_fault not in _AGAINST_SONAR:
            how = "it falls with depth" if verdict.outcome is Outcome.AXES else verdict.how
            self._record("pressure", verdict, Diagnosis(kinds.PRESSURE_WRONG(how=how), "pressure"))


def _is_still(verdict: Verdict) -> bool:
    is_faint = verdict.outcome is Outcome.SCALE and verdict.figure < _SONAR_SCALES[0]
    return is_faint or verdict.outcome is Outcome.DEAD


def _is_improved(comparison: Comparison, verdict: Verdict) -> bool:
    return comparison.residual(verdict.axes, verdict.figure) < _CLEARLY_LESS * comparison.residual()


def _gyro_diagnosis(verdict: Verdict) -> Diagnosis:
    unit = _unit(verdict.figure, _RATE_UNITS, _RATE_UNIT_TOLERANCE)
    if unit and verdict.outcome is Outcome.SCALE:
        return Diagnosis(kinds.GYRO_UNITS(unit=unit), "gyro", _RATE_UNITS[unit])
    return Diagnosis(kinds.GYRO_WRONG(how=verdict.how), "gyro")


def _camera_diagnosis(verdict: Verdict) -> Diagnosis:
    """The verdict is of another sensor against the camera, so the camera errs the other way."""
    if verdict.outcome is Outcome.CLOCK:
        return Diagnosis(kinds.CAMERA_CLOCK(**_lag(-verdict.figure)))
    return Diagnosis(kinds.CAMERA_AXES(how=Verdict(Outcome.AXES, axes=verdict.axes.T).how))


def _lag(seconds: float) -> dict[str, str]:
    return {"lag": f"{seconds:+.2f}", "offset": f"{-seconds:.2f}"}


def _unit(ratio: float, units: dict[str, float], tolerance: float) -> str:
    return next((name for name, size in units.items() if abs(ratio / size - 1) < tolerance), "")
