"""The odometry as a chain of pose-graph nodes, with the covariance of each relative pose."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from savor_ros.core.arrays import runs
from savor_ros.core.factors.relative_pose import RelativePose, whitening
from savor_ros.core.geometry import Array, interpolate, invert, skew
from savor_ros.core.pose_buffer import bracket
from savor_ros.core.positioning import parameters as layout
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory, log_distance

_NODE_METRES, _NODE_SECONDS, _BLIND_NODE_SECONDS = 4.0, 30.0, 2.0  # at most, between nodes
_HOVER_SPEED = 0.01  # m/s: a vehicle that holds still drifts as if it moved this fast
_LEAST_STEP = 0.01  # m
# How wrong a held velocity is after so many blind seconds, in m/s; and a held heading, in rad/s.
_BLIND_SECONDS, _BLIND_SPEEDS, _BLIND_TURN = (0.0, 6.0, 30.0), (0.05, 0.1, 0.6), 0.02
_MOST_BLIND_TILT = np.radians(3.0)


@dataclass(frozen=True)
class Drift:
    """An odometry's error model: random walks over a metre, and biases that last."""

    position: float  # m
    turn: float  # rad
    scale: float
    curvature: float  # rad/m
    slant: float = 0.0  # rad between the measured direction of travel and the true one


# The default method's track, as it is published.
AS_PUBLISHED = Drift(position=4e-3, turn=4e-4, scale=0.015, curvature=1e-4)
# The errors that a bundle adjustment makes, but cannot see in its own covariance.
ADJUSTED = Drift(position=1e-3, turn=6e-5, scale=0.002, curvature=1e-5)
# Dead reckoning, a single beam, and the other methods.
COARSE = Drift(position=0.03, turn=1e-3, scale=0.04, curvature=2.5e-4, slant=0.02)
# A DVL whose heading a camera holds.
AIDED = Drift(position=6e-3, turn=3e-4, scale=0.005, curvature=2e-5)


def drift_of(settings: Settings, has_swath: bool = True) -> Drift:
    is_window = settings.odometry.method == "window" and not settings.navigation.dvl
    return AS_PUBLISHED if is_window and has_swath else COARSE


@dataclass(frozen=True, eq=False)
class Chain:
    """A track and its nodes. A stretch is "blind" where the odometry coasted."""

    track: Trajectory
    is_measured: Array  # at each pose: whether the motion up to it was measured
    nodes: Array  # (K,) their indices in the track, with both of its ends
    covariances: Array  # (K − 1, 6, 6) of what was measured of each step, in its first node
    by_parameters: Array  # (K − 1, 6, P) the steps' Jacobians
    drift: Drift

    @classmethod
    def of(
        cls,
        track: Trajectory,
        is_measured: Array,
        drift: Drift = AS_PUBLISHED,
        nodes: Array | None = None,
    ) -> "Chain":
        """Make the chain of a track, which needs two poses or more and rising times."""
        nodes = choose_nodes(track, is_measured) if nodes is None else nodes
        steps = invert(track.poses[nodes[:-1]]) @ track.poses[nodes[1:]]
        metres = np.maximum(np.diff(drift_distances(track)[nodes]), _LEAST_STEP)[:, None, None]
        by_parameters = np.zeros((len(steps), 6, layout.COUNT))
        by_parameters[:, :3, layout.SCALE] = steps[:, :3, 3:]
        by_parameters[:, :3, layout.CURVATURE] = -skew(steps[:, :3, 3]) * metres / 2
        by_parameters[:, 3:, layout.CURVATURE] = np.eye(3) * metres
        by_parameters[:, :3, layout.SLANT] = -skew(steps[:, :3, 3])
        return cls(track, is_measured, nodes, metres * random_walk(drift), by_parameters, drift)

    @property
    def times(self) -> Array:
        return self.track.times[self.nodes]

    @property
    def poses(self) -> Array:
        return self.track.poses[self.nodes]

    def step_covariances(self, inflation: Array) -> Array:
        """The covariances (K − 1, 6, 6) of the steps, with what coasting adds.

        The first six elements of `inflation` multiply the sigmas of measured motion, and the
        seventh multiplies those of coasting.
        """
        blind = np.diff(self._blind_variances[self.nodes], axis=0)[:, :, None] * np.eye(6)
        return np.outer(inflation[:6], inflation[:6]) * self.covariances + inflation[6] ** 2 * blind

    def factor(self, origin: Array, inflation: Array) -> RelativePose:
        poses, first = self.poses, np.arange(len(self.nodes) - 1)
        roots = whitening(self.step_covariances(inflation))
        pairs, steps = np.column_stack([first, first + 1]), invert(poses[:-1]) @ poses[1:]
        return RelativePose(pairs, steps, roots, self.by_parameters, origin)

    def around(self, times: Array) -> tuple[Array, Array, Array]:
        """The two nodes (M, 2) around each time, its shares of them, and the base in each."""
        nodes, shares = bracket(self.times, times)
        return nodes, shares, invert(self.poses)[nodes] @ self.track.at(times)[:, None]

    def nearest(self, times: Array) -> tuple[Array, Array]:
        """The node (M,) nearest to each time, and the base in it."""
        nodes, shares, bases = self.around(times)
        rows, which = np.arange(len(times)), shares.argmax(axis=1)
        return nodes[rows, which], bases[rows, which]

    def warped(self, node_poses: Array) -> Trajectory:
        """The whole track with its nodes at these poses, and the correction interpolated."""
        nodes, shares = bracket(self.times, self.track.times)
        moves = node_poses @ invert(self.poses)
        first, second = (moves[column] @ self.track.poses for column in nodes.T)
        return Trajectory(self.track.times, interpolate(first, second, shares[:, 1]))

    def blind_seconds(self, times: Array) -> Array:
        """The total time for which the odometry had coasted, up to each of these times."""
        seconds = np.diff(self.track.times, prepend=self.track.times[0]) * ~self.is_measured
        return np.interp(times, self.track.times, seconds.cumsum())

    def blind_variances(self, times: Array) -> Array:
        """What coasting had added to the variances of the six axes by each time, in all."""
        return np.column_stack(
            [np.interp(times, self.track.times, x) for x in self._blind_variances.T]
        )

    @cached_property
    def _blind_variances(self) -> Array:
        """Coasting errs as a bias, so each pose gets its share of the whole gap's variance."""
        times, rates = self.track.times, np.zeros((len(self.track), 6))
        for first, last in runs(~self.is_measured):
            seconds = times[last] - times[max(first - 1, 0)] + 1e-9
            speed = np.interp(seconds, _BLIND_SECONDS, _BLIND_SPEEDS)
            tilting = min(_BLIND_TURN, _MOST_BLIND_TILT / seconds)
            sigmas = np.array([speed, speed, speed, tilting, tilting, _BLIND_TURN])
            rates[first : last + 1] = sigmas**2 * seconds
        return np.cumsum(rates * np.diff(times, prepend=times[0])[:, None], axis=0)


def drift_distances(track: Trajectory) -> Array:
    """The distance that drift grows with, up to each pose."""
    return log_distance(track.positions) + _HOVER_SPEED * (track.times - track.times[0])


def random_walk(drift: Drift) -> Array:
    """The covariance (6, 6) that a metre adds."""
    return np.diag(np.repeat([drift.position, drift.turn], 3) ** 2)


def choose_nodes(track: Trajectory, is_measured: Array) -> Array:
    """The rows of the nodes: one every few metres, and one at each end of a blind stretch."""
    seconds = np.diff(track.times, prepend=track.times[0])
    progress = log_distance(track.positions) / _NODE_METRES
    progress += np.cumsum(seconds / np.where(is_measured, _NODE_SECONDS, _BLIND_NODE_SECONDS))
    regular = np.flatnonzero(np.diff(progress.astype(int))) + 1
    changes = np.flatnonzero(is_measured[1:] != is_measured[:-1])
    return np.unique(np.concatenate([[0, len(track) - 1], regular, changes]))
