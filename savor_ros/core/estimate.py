"""The estimate that every odometry method gives, and the interface that each implements."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Protocol

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.keyframes import KeyframeTables
from savor_ros.core.measurements import Frame, Measurement
from savor_ros.core.rig import RigEstimate

MIN_COVARIANCE = 1e-12 * np.eye(6)  # added to what is published, since filters invert it


class TrackingState(Enum):
    INITIALISING = "initialising"  # no metric motion has been measured yet
    TRACKING = "tracking"  # this pose was measured
    COASTING = "coasting"  # this pose continues the last measured motion, or its scale
    LOST = "lost"  # coasting went on too long to be trusted


@dataclass(frozen=True, eq=False)
class Features:
    """The features that one pose rests on, in the camera's optical frame."""

    ids: Array = field(default_factory=lambda: np.empty(0, np.int64))  # the same while tracked
    points: Array = field(default_factory=lambda: np.empty((0, 3)))  # along the measured ray
    depth_sigmas: Array = field(default_factory=lambda: np.empty(0))  # as a fraction of the depth


@dataclass(frozen=True, eq=False)
class Estimate:
    """The state of `base_link` at one image's stamp, or at a time when images have stalled."""

    stamp_ns: int
    state: TrackingState
    odom_from_base: Array
    pose_covariance: Array  # (6, 6) along and about the axes of `odom`
    twist: Array  # (6,) in `base_link`: the mean since the previous estimate
    twist_covariance: Array
    inliers: int = 0
    depth_coverage: float = 0.0  # the fraction of the features with a measured depth
    altitude: float = float("nan")  # from `base_link` down to the ground; NaN when unknown
    note: str = ""  # why the state is not `tracking`, or what else the operator should know
    lens: float = 0.0  # radial distortion found in the frames: unit-plane x is seen at x·(1 + k·r²)
    # Ground (N, 3) in `odom` that no earlier estimate gave: placed pings, or else settled features.
    ground: Array = field(default_factory=lambda: np.empty((0, 3)))
    features: Features = field(default_factory=Features)
    rig: RigEstimate | None = None  # from a method that calibrates itself; new at each keyframe
    keyframes: KeyframeTables | None = None  # those that have become whole, for `savor refine`

    @property
    def time(self) -> float:
        return self.stamp_ns / 1e9


@dataclass(frozen=True, eq=False)
class Overlay:
    """What the debug image draws over the newest frame, in its pixels."""

    matches: Array = field(default_factory=lambda: np.empty((0, 2, 2)))  # before, now
    depths: Array = field(default_factory=lambda: np.empty((0, 3)))  # u, v, metres
    arcs: Array = field(default_factory=lambda: np.empty((0, 2, 2)))  # (arcs, vertices, 2)


class Estimator(Protocol):
    """An odometry method. Frames come in stamp order; other measurements may lag behind them."""

    def add(self, measurement: Measurement, base_from_sensor: Array) -> None:
        """Take a measurement, ignoring kinds that the method has no use for."""

    def track(self, frame: Frame, base_from_camera: Array) -> Estimate:
        """Estimate the pose at this frame. The first pose is the origin of `odom`."""

    def coast(self, stamp_ns: int, note: str) -> Estimate:
        """Estimate the pose at a time after the last frame for which no image has come."""

    def overlay(self) -> Overlay: ...
