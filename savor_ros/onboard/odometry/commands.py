"""Applies the commands `set_pose`, `pause` and `resume` to the poses that follow them."""

from collections import deque
from dataclasses import replace

import numpy as np

from savor_ros.core.commands import AXES, MEMORY_NS, Anchor, Pause, SetPose, level_pose, on_axes
from savor_ros.core.estimate import MIN_COVARIANCE, Estimate
from savor_ros.core.geometry import Array, carry_error, interpolate, level_shift, rotate_covariance
from savor_ros.onboard.odometry.shift import Shift


class PoseSetter:
    """Applies `set_pose`. The estimator stays in its own frame, and `shift` takes that to `odom`.

    Pass every estimate through `follow`, and publish the result as `shift` restates it.
    """

    def __init__(self) -> None:
        self._waiting: deque[SetPose] = deque()
        self.restart()

    def restart(self, anchor: Anchor | None = None) -> None:
        """Begin another track, whose pose may have been set before. Waiting commands are kept."""
        self._recent: deque[tuple[int, Array, Array]] = deque()  # stamp, pose and covariance
        self.shift = Shift(np.eye(4) if anchor is None else level_pose(anchor.shift))
        # Where it was last set, and the covariance there: the estimator's, and as set.
        self._set: tuple[Array, Array, Array] | None = None

    def add(self, command: SetPose) -> None:
        self._waiting.append(command)

    def follow(self, estimate: Estimate) -> tuple[Estimate, list[Anchor]]:
        """The estimate, unshifted but with the covariance since the pose was last set; and the
        anchors that take effect with it.
        """
        stamp_ns, recent = estimate.stamp_ns, self._recent
        while recent and not stamp_ns - MEMORY_NS < recent[0][0] < stamp_ns:
            recent.popleft()
        recent.append((stamp_ns, estimate.odom_from_base, estimate.pose_covariance))
        anchors = []
        while self._waiting and self._waiting[0].stamp_ns <= stamp_ns:
            anchors.append(self._anchor(self._waiting.popleft(), stamp_ns))
        if self._set is None:
            return estimate, anchors
        covariance = self._covariance(estimate.odom_from_base, estimate.pose_covariance)
        return replace(estimate, pose_covariance=covariance), anchors

    def _anchor(self, command: SetPose, since_ns: int) -> Anchor:
        stamp_ns, pose, own = self._at(command.stamp_ns)
        sigmas = np.sqrt(command.covariance.diagonal())
        is_set = np.isfinite(sigmas)
        wanted = np.where(is_set, command.pose, on_axes(self.shift.pose @ pose))
        self.shift = Shift(level_shift(level_pose(wanted), pose))

        rotation, axes = self.shift.pose[:3, :3], np.compress(is_set, AXES)
        covariance = rotate_covariance(rotation, self._covariance(pose, own))
        covariance[axes] = covariance[:, axes] = 0.0
        covariance[np.ix_(axes, axes)] = command.covariance[np.ix_(is_set, is_set)]
        self._set = pose[:3, 3], own, rotate_covariance(rotation.T, covariance)
        return Anchor(stamp_ns, since_ns, wanted, sigmas, on_axes(self.shift.pose))

    def _at(self, stamp_ns: int) -> tuple[int, Array, Array]:
        """The track at this stamp, or at the oldest that is remembered."""
        after = next(place for place, one in enumerate(self._recent) if one[0] >= stamp_ns)
        if not after:
            return self._recent[0]
        (start_ns, start, _), (end_ns, end, covariance) = (self._recent[after - n] for n in (1, 0))
        pose = interpolate(start, end, (stamp_ns - start_ns) / (end_ns - start_ns))
        return stamp_ns, pose, covariance

    def _covariance(self, pose: Array, own: Array) -> Array:
        """J·set·Jᵀ + (own − J·own₀·Jᵀ), where J carries an error from where the pose was set.

        The second term is what the estimator has added since, and is kept from going negative.
        """
        if self._set is None:
            return own
        position, own_then, as_set = self._set
        lever = carry_error(pose[:3, 3] - position)
        values, vectors = np.linalg.eigh(own - lever @ own_then @ lever.T)
        added = (vectors * np.maximum(values, 0.0)) @ vectors.T
        return lever @ as_set @ lever.T + added + MIN_COVARIANCE


class Pauses:
    """Applies `pause` and `resume`, each to the poses after its stamp."""

    def __init__(self) -> None:
        self._waiting: deque[Pause] = deque()
        self.paused = False  # at the newest pose

    @property
    def wanted(self) -> bool:
        """As it will be once the poses have reached every command."""
        return self._waiting[-1].paused if self._waiting else self.paused

    def add(self, command: Pause) -> None:
        if command.paused != self.wanted:
            self._waiting.append(command)

    def at(self, stamp_ns: int) -> bool:
        """Call it for each pose in turn. A command holds for the poses after its stamp."""
        while self._waiting and self._waiting[0].stamp_ns < stamp_ns:
            self.paused = self._waiting.popleft().paused
        return self.paused
