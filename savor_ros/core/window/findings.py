"""What the default odometry says of itself: its state, and what the operator should know."""

import numpy as np

from savor_ros.core.checks.rig_limits import farthest_correction
from savor_ros.core.estimate import TrackingState
from savor_ros.core.factors.parameters import SONAR_ROTATION
from savor_ros.core.faults import kinds
from savor_ros.core.settings.calibration import CalibrationSettings
from savor_ros.core.window.aiding import Aiding
from savor_ros.core.window.sliding import SlidingWindow

_BAD_LENS = 0.02  # of k1
_BAD_MOUNT = np.radians(1.5)
_BAD_RANGES = 6.0  # times their stated noise
_EXPLAINED = 3.0  # times their noise; a large correction that leaves more is not the right one


def without_scale(is_silent: bool, was_ranged: bool) -> tuple[TrackingState, str]:
    """The state and the note while vision works but no range holds its scale."""
    cause = "no ranges are coming" if is_silent else "no ranges have met a feature"
    if was_ranged:
        return TrackingState.COASTING, kinds.NO_RANGES.worded(f"{cause}; the scale is carried on")
    return TrackingState.INITIALISING, kinds.NO_RANGES.worded(f"{cause}; the scale is unknown")


def off_the_ground(window: SlidingWindow) -> str:
    """The note while features are not at the sonar's range: they are snow, or the rig is wrong."""
    return kinds.SONAR_MISFIT(times=f"{window.graph.range_noise:.0f}")


def worst_flaw(
    window: SlidingWindow, aiding: Aiding, is_scarce: bool, priors: CalibrationSettings
) -> str:
    """The fault of a pose that was measured; empty if there is none."""
    if is_scarce:
        return kinds.FEW_FEATURES()
    far, misfit = farthest_correction(window.rig, priors), window.graph.range_noise
    if far is not None:
        misfit = max(misfit, window.graph.misfit)  # what the ranges do not bear, the images do
        has_swath = window.rig.prior_sigmas[SONAR_ROTATION].any()  # one beam never fits closely
        if (misfit if has_swath else window.graph.misfit) < _EXPLAINED:
            return far
    if far is not None or misfit > _BAD_RANGES:
        return kinds.SONAR_MISFIT(times=f"{misfit:.0f}")
    if left_out := {name for name, one in aiding.agreements.items() if one.contradicts}:
        kind = kinds.PRESSURE_CONTRADICTS if left_out == {"pressure"} else kinds.IMU_CONTRADICTS
        return kind.worded(aiding.note)
    lens, tilt = window.rig.lens.k1, np.linalg.norm(window.rig.values[SONAR_ROTATION])
    if abs(lens) > _BAD_LENS:
        return kinds.LENS_CORRECTED(k1=f"{lens:+.2f}")
    if tilt > _BAD_MOUNT:
        return kinds.SONAR_ASKEW(degrees=f"{np.degrees(tilt):.1f}")
    return ""
