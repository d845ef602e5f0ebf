"""What the default odometry says of itself: its state, and what the operator should know."""

import numpy as np

from savor_ros.core.estimate import TrackingState
from savor_ros.core.factors.parameters import SONAR_ROTATION
from savor_ros.core.window.aiding import Aiding
from savor_ros.core.window.sliding import SlidingWindow

_BAD_LENS = 0.02  # of k1
_BAD_MOUNT = np.radians(1.5)
_BAD_RANGES = 6.0  # times their stated noise


def without_scale(is_silent: bool, was_ranged: bool) -> tuple[TrackingState, str]:
    """The state and the note while vision works but no range holds its scale."""
    cause = "no ranges are coming" if is_silent else "no ranges have met a feature"
    if was_ranged:
        return TrackingState.COASTING, f"{cause}; the scale is carried on"
    return TrackingState.INITIALISING, f"{cause}; the scale is unknown"


def worst_flaw(window: SlidingWindow, aiding: Aiding, is_scarce: bool) -> str:
    """Of a pose that was measured; empty if there is none."""
    if is_scarce:
        return "few features, which may be snow; on bare ground use the preset altimeter or dvl"
    if window.graph.range_noise > _BAD_RANGES:
        return (
            f"the ranges miss the camera's ground by {window.graph.range_noise:.0f} times their "
            "noise; run `savor calibrate`, or raise `odometry.range_noise` for a noisy sonar"
        )
    if aiding.note:
        return aiding.note
    lens, tilt = window.rig.lens.k1, np.linalg.norm(window.rig.values[SONAR_ROTATION])
    if abs(lens) > _BAD_LENS:
        return f"correcting radial distortion of {lens:+.2f}; calibrate the camera under water"
    if tilt > _BAD_MOUNT:
        return f"sonar and camera are {np.degrees(tilt):.1f}° askew; check both mountings"
    return ""
