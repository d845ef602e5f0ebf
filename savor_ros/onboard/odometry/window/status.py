"""The default odometry's tracking state, and the fault that it reports with a pose."""

import numpy as np

from savor_ros.core.estimate import TrackingState
from savor_ros.core.factors.parameters import SONAR_ROTATION
from savor_ros.core.faults import kinds
from savor_ros.core.settings.calibration import CalibrationSettings
from savor_ros.onboard.odometry.window.aiding import Aiding
from savor_ros.onboard.odometry.window.sliding import SlidingWindow
from savor_ros.onboard.sensors.checks.rig_limits import farthest_correction

_NOTABLE_K1 = 0.02  # a larger correction calls for a new calibration
_NOTABLE_ROTATION = np.radians(1.5)  # of the sonar's mount; likewise
_MAX_RANGE_MISFIT = 6.0  # the ranges' residuals over their stated noise
_MAX_CORRECTED_MISFIT = 3.0  # likewise; a large correction that leaves more is the wrong one
_CONTRADICTIONS = {  # the first that holds gives the fault its code
    "gyro": (
        kinds.IMU_CONTRADICTS,
        "the gyro contradicts the camera's turns and is left out; check its units, axes and mount",
    ),
    "attitude": (
        kinds.IMU_CONTRADICTS,
        "the IMU's roll and pitch contradict the camera and are left out; check its mount, and "
        "that its orientation has z up",
    ),
    "pressure": (kinds.PRESSURE_CONTRADICTS, kinds.PRESSURE_CONTRADICTS()),
    "dvl": (kinds.DVL_CONTRADICTS, kinds.DVL_CONTRADICTS()),
    "accelerometer": (kinds.ACCELEROMETER_CONTRADICTS, kinds.ACCELEROMETER_CONTRADICTS()),
}


def while_blind(seconds: float, max_coast: float) -> TrackingState:
    """The state so long after the motion was last measured, which is infinite if it never was."""
    if np.isinf(seconds):
        return TrackingState.INITIALISING
    return TrackingState.COASTING if seconds <= max_coast else TrackingState.LOST


def left_out(aiding: Aiding) -> str:
    """Names the sensors that contradict the camera; empty if none does."""
    return "; ".join(_CONTRADICTIONS[name][1] for name in aiding.left_out)


def without_scale(is_silent: bool, had_scale: bool) -> tuple[TrackingState, str]:
    """The state and the note while vision works but no range fixes its scale."""
    cause = "no ranges are coming" if is_silent else "no ranges have met a feature"
    if had_scale:
        return TrackingState.COASTING, kinds.NO_RANGES.worded(f"{cause}; the scale is carried on")
    return TrackingState.INITIALISING, kinds.NO_RANGES.worded(f"{cause}; the scale is unknown")


def range_mismatch(window: SlidingWindow) -> str:
    """The note while features are not at the sonar's range: they are snow, or the rig is wrong."""
    return kinds.SONAR_MISFIT(times=f"{window.graph.range_noise:.0f}")


def worst_fault(
    window: SlidingWindow, aiding: Aiding, has_few_features: bool, calibration: CalibrationSettings
) -> str:
    """The note on the most serious fault of a measured pose; empty if there is none."""
    if has_few_features:
        return kinds.FEW_FEATURES()
    large_correction = farthest_correction(window.rig, calibration)
    misfit = window.graph.range_noise
    if large_correction is not None:
        misfit = max(misfit, window.graph.misfit)  # the error may show in either sensor's residuals
        has_multibeam = window.rig.prior_sigmas[SONAR_ROTATION].any()  # one beam never fits closely
        if (misfit if has_multibeam else window.graph.misfit) < _MAX_CORRECTED_MISFIT:
            return large_correction
    if large_correction is not None or misfit > _MAX_RANGE_MISFIT:
        return kinds.SONAR_MISFIT(times=f"{misfit:.0f}")
    for name, (kind, _) in _CONTRADICTIONS.items():
        if name in aiding.left_out:
            return kind.worded(left_out(aiding))
    k1, sonar_rotation = window.rig.lens.k1, np.linalg.norm(window.rig.values[SONAR_ROTATION])
    if abs(k1) > _NOTABLE_K1:
        return kinds.LENS_CORRECTED(k1=f"{k1:+.2f}")
    if sonar_rotation > _NOTABLE_ROTATION:
        return kinds.SONAR_ASKEW(degrees=f"{np.degrees(sonar_rotation):.1f}")
    return ""
