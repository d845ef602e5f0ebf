"""The navigator's faults, from its event counts and its estimated biases."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.geometry import Array, rotation_to_rpy
from savor_ros.papers.dvl import biases as b
from savor_ros.papers.dvl.fusion import Fusion

_NOTABLE_TURN = np.radians(1.5)  # a smaller error of the mount is within a tape measure's
_NOTABLE_SHIFT = 0.1  # m
_NOTABLE_DRIFT = 4.0  # times `navigation.heading_drift_deg`

# By the name of a count: the least that is reported, its kind, and the advice.
COUNTED = {
    "losses of bottom lock": (
        1,
        kinds.DVL_NO_LOCK,
        "vision or the last velocity carried the track; fly within the DVL's range of the bottom",
    ),
    "wild DVL velocities": (
        3,
        kinds.MESSAGES_LEFT_OUT,
        "they were left out; check the DVL for acoustic interference",
    ),
    "wild pressures": (
        3,
        kinds.MESSAGES_LEFT_OUT,
        "they were left out; check that the topic is the depth sensor's, in Pa",
    ),
    "depths above the surface": (10, kinds.ABOVE_SURFACE, kinds.ABOVE_SURFACE()),
    "unusable IMU samples": (3, kinds.MESSAGES_LEFT_OUT, "they held NaN; check the IMU's driver"),
    "wild fixes": (1, kinds.MESSAGES_LEFT_OUT, "they disagreed with the track and were left out"),
    "positions overruled by GNSS": (1, kinds.GNSS_OVERRULES, kinds.GNSS_OVERRULES()),
    "visual motions refused": (5, kinds.VISION_REFUSED, kinds.VISION_REFUSED()),
    "visual alignments failed": (
        5,
        kinds.VISION_REFUSED,
        "no scale fits the camera's track to the DVL's; check the calibration and the mountings",
    ),
    "graph restarts": (1, kinds.RESTARTED, kinds.RESTARTED()),
    "time jumps": (
        1,
        kinds.CLOCK_SET_BACK,
        "a clock went back; the track carries on, but earlier corrections are lost",
    ),
}
_DRIFTS, _GAUGE = kinds.HEADING_DRIFT(), kinds.GAUGE_PRESSURE()
_NEVER_LOCKED = kinds.DVL_NO_LOCK.worded(
    "the DVL has never had bottom lock, and water track is not used",
    f"{kinds.DVL_NO_LOCK.fix}, and check that its driver gives m/s",
).but(severity=Severity.WARNING)
_NO_IMU, _NO_NORTH, _NO_PRESSURE, _NO_FIX = (
    kinds.SENSOR_LEFT_OUT.worded(cause, fix).but(subject=subject)
    for subject, cause, fix in (
        ("imu", "no IMU is heard, so only vision measures turns", "give its topic"),
        (
            "compass",
            "the IMU gives no orientation, so the heading starts at zero and GNSS is not used",
            "run an attitude filter with a compass",
        ),
        ("pressure", "no pressure is in use, so depth is from the start and drifts", ""),
        (
            "gnss",
            "GNSS gave no run of fixes at the surface, so the survey is not georeferenced",
            "",
        ),
    )
)
_SIGNIFICANT_SIGMAS = 3  # so that noise is not reported as a wrong mount


@dataclass(frozen=True, eq=False)
class Mounting:
    """The camera's place on the vehicle, as measured against dead reckoning."""

    base_from_camera: Array
    error: Array  # (6,) from TF's, along and about the axes of the base
    sigmas: Array

    @property
    def differs(self) -> bool:
        significant = np.where(
            np.abs(self.error) > _SIGNIFICANT_SIGMAS * self.sigmas, self.error, 0.0
        )
        shift, turn = np.linalg.norm(significant.reshape(2, 3), axis=1)
        return bool(shift > _NOTABLE_SHIFT or turn > _NOTABLE_TURN)

    def summary(self) -> dict[str, object]:
        return {
            "differs_from_tf": self.differs,
            "xyz": self.base_from_camera[:3, 3].round(3).tolist(),
            "rpy_deg": np.degrees(rotation_to_rpy(self.base_from_camera[:3, :3])).round(2).tolist(),
            "shift_from_tf": self.error[:3].round(3).tolist(),
            "shift_sigma": self.sigmas[:3].round(3).tolist(),
            "turn_from_tf_deg": np.degrees(self.error[3:]).round(2).tolist(),
            "turn_sigma_deg": np.degrees(self.sigmas[3:]).round(2).tolist(),
        }


class EventSpans:
    """When each counted event last happened, so that its fault covers that stretch alone."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._spans: dict[str, tuple[int, float, float]] = {}  # by name: count, start and end

    def update(self, time: float, is_dvl_unlocked: bool) -> None:
        for name, (_, kind, _) in COUNTED.items():
            count, start, _ = self._spans.get(name, (0, 0.0, 0.0))
            if self._counts[name] > count:  # it came to light within the last second
                self._spans[name] = self._counts[name], time - 1.0, time
            elif count and is_dvl_unlocked and kind is kinds.DVL_NO_LOCK:
                self._spans[name] = count, start, time

    def with_span(self, fault: Fault) -> Fault:
        _, start, end = self._spans.get(fault.subject, (0, None, None))
        return fault.but(start=start, end=end)


def mounting(fusion: Fusion) -> Mounting | None:
    if not fusion.vision.mount_known:
        return None
    sigmas = np.sqrt(np.diag(fusion.graph.node.bias_covariance))[b.MOUNT]
    return Mounting(fusion.vision.mount(fusion.biases), fusion.biases[b.MOUNT], sigmas)


def findings(fusion: Fusion | None, counts: Counter[str]) -> list[Fault]:
    """The faults of the dive so far. One that rests on a count has its name as the subject."""
    found = [
        kind.worded(f"{name}: {counts[name]}", advice).but(subject=name)
        for name, (least, kind, advice) in COUNTED.items()
        if counts[name] >= least
    ]
    if fusion is not None and fusion.dead_reckoner.reckoning.elapsed > 0:
        found = _mounting_findings(mounting(fusion)) + _sensor_findings(fusion, counts) + found
    return found


def _mounting_findings(mount: Mounting | None) -> list[Fault]:
    if mount is None or not mount.differs:
        return []
    shift, turn = np.linalg.norm(mount.error.reshape(2, 3), axis=1)
    summary = mount.summary()
    cause = (
        f"the camera is mounted {np.degrees(turn):.1f}° and {shift:.2f} m from where TF has it: "
        f"at xyz {summary['xyz']} m and rpy {summary['rpy_deg']}° in the base"
    )
    return [kinds.CAMERA_MOUNT.worded(cause, kinds.CAMERA_MOUNT.fix)]


def _sensor_findings(fusion: Fusion, counts: Counter[str]) -> list[Fault]:
    unfixed = counts["GNSS messages without a fix"] + counts["fixes under water"]
    conditions = (
        (_NEVER_LOCKED, not fusion.dead_reckoner.has_locked),
        (_NO_IMU, not fusion.has_attitude),
        (_NO_NORTH, fusion.has_attitude > fusion.dead_reckoner.knows_north),
        (_DRIFTS, fusion.drift_sigmas > _NOTABLE_DRIFT),
        (_NO_PRESSURE, not fusion.has_depth),
        (_GAUGE, bool(counts["gauge pressure"])),
        (_NO_FIX, bool(unfixed and fusion.gnss.origin is None)),
    )
    return [fault for fault, holds in conditions if holds]
