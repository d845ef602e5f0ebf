"""Restates estimates in another world frame."""

from dataclasses import Field, replace
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, rotate_covariance, transform
from savor_ros.core.rig import RigEstimate


class _UncertainPoints(Protocol):
    """A dataclass of points (N, 3), with their sigmas along the world's axes."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    @property
    def points(self) -> Array: ...

    @property
    def sigmas(self) -> Array: ...


_Landmarks = TypeVar("_Landmarks", bound=_UncertainPoints)


class Shift:
    """A change of world frame, applied to estimates, points and landmarks."""

    def __init__(self, new_from_old: Array) -> None:
        self.pose = new_from_old
        self.is_none = np.array_equal(new_from_old, np.eye(4))
        self._rigs: tuple[RigEstimate, RigEstimate] | None = None  # as given, and as restated

    def of(self, estimate: Estimate) -> Estimate:
        if self.is_none:
            return estimate
        return replace(
            estimate,
            odom_from_base=self.pose @ estimate.odom_from_base,
            pose_covariance=rotate_covariance(self.pose[:3, :3], estimate.pose_covariance),
            ground=transform(self.pose, estimate.ground),
            rig=self._rig(estimate.rig),
        )

    def of_points(self, points: Array) -> Array:
        return points if self.is_none else transform(self.pose, points).astype(points.dtype)

    def of_landmarks(self, landmarks: _Landmarks) -> _Landmarks:
        sigmas = np.sqrt(landmarks.sigmas**2 @ self.pose[:3, :3].T ** 2)
        return replace(landmarks, points=self.of_points(landmarks.points), sigmas=sigmas)

    def _rig(self, rig: RigEstimate | None) -> RigEstimate | None:
        """The same rig gives the same object, since its readers detect a new rig by identity."""
        if rig is None or rig.up is None:
            return rig
        if self._rigs is None or self._rigs[0] is not rig:
            self._rigs = rig, replace(rig, up=self.pose[:3, :3] @ rig.up)
        return self._rigs[1]
