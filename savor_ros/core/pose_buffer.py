"""The measured poses of recent images, and their interpolation in time."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from savor_ros.core.geometry import Array, orthonormalised

_MAX_EXTRAPOLATION = 0.5  # s beyond either end over which the motion is continued


@dataclass(frozen=True, eq=False)
class PoseBuffer:
    """A cubic Hermite spline. Straight lines would cut the crests off a vehicle's roll, by 0.6 %
    at 5 Hz, and a calibration would take that for an error of the focal length."""

    times: Array = field(default_factory=lambda: np.empty(0))
    poses: Array = field(default_factory=lambda: np.empty((0, 4, 4)))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: Array | slice) -> "PoseBuffer":
        return PoseBuffer(self.times[which], self.poses[which])

    def with_pose(self, time: float, pose: Array) -> "PoseBuffer":
        return PoseBuffer(np.append(self.times, time), np.concatenate([self.poses, pose[None]]))

    def with_rates(self, times: Array) -> tuple[Array, Array]:
        """The poses at these times, and the derivatives of their matrices by time."""
        if len(self) == 1:
            return self.poses[np.zeros(len(times), int)], np.zeros((len(times), 4, 4))
        inside = np.minimum(np.maximum(times, self.times[0]), self.times[-1])
        first = np.minimum(self.times.searchsorted(inside, "right"), len(self) - 1) - 1
        start, slope, square, cube = self._coefficients[:, first]
        since = (inside - self.times[first])[:, None, None]
        rates = slope + since * (2 * square + 3 * since * cube)
        beyond = np.minimum(np.maximum(times - inside, -_MAX_EXTRAPOLATION), _MAX_EXTRAPOLATION)
        poses = start + since * (slope + since * (square + since * cube))
        return orthonormalised(poses + beyond[:, None, None] * rates), rates

    def at(self, times: Array) -> Array:
        return self.with_rates(times)[0]

    def twists(self, times: Array) -> Array:
        """Velocity and rate of turn (N, 6), in the moving frame."""
        poses, rates = self.with_rates(times)
        local = poses[:, :3, :3].transpose(0, 2, 1) @ rates[:, :3]
        turning = (local[:, (2, 0, 1), (1, 2, 0)] - local[:, (1, 2, 0), (2, 0, 1)]) / 2
        return np.concatenate([local[:, :, 3], turning], axis=1)

    def warped(self, times: Array, new_from_old: Array) -> "PoseBuffer":
        """The buffer after a correction at each of these sorted times, interpolated between."""
        nearest, shares = bracket(times, self.times)
        moves = (shares[:, :, None, None] * new_from_old[nearest]).sum(axis=1)
        return PoseBuffer(self.times, orthonormalised(orthonormalised(moves @ self.poses)))

    @cached_property
    def _coefficients(self) -> Array:
        spans = np.diff(self.times)[:, None, None]
        chords = np.diff(self.poses, axis=0) / spans
        slopes = np.concatenate([chords[:1], chords])
        if len(chords) > 1:
            slopes[1:-1] = (self.poses[2:] - self.poses[:-2]) / (spans[1:] + spans[:-1])
            slopes[0], slopes[-1] = 2 * chords[0] - slopes[1], 2 * chords[-1] - slopes[-2]
        before, after = slopes[:-1], slopes[1:]
        square = (3 * chords - 2 * before - after) / spans
        return np.array([self.poses[:-1], before, square, (before + after - 2 * chords) / spans**2])


def bracket(knots: Array, times: Array) -> tuple[Array, Array]:
    """The two knots (N, 2) around each time, and their weights (N, 2) in a linear interpolation."""
    place = np.interp(times, knots, np.arange(len(knots)))
    before = place.astype(int)
    share = place - before
    after = np.minimum(before + 1, len(knots) - 1)
    return np.stack([before, after], axis=1), np.stack([1 - share, share], axis=1)
