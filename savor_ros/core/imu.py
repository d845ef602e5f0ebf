"""Integrates an IMU: between two times as by Forster et al. (2017), or into a running attitude."""

from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import (
    UP,
    Array,
    rotate,
    rotation_from_rpy,
    rotation_from_vector,
    rotation_to_vector,
    skew,
)
from savor_ros.core.measurements import ImuSample
from savor_ros.core.series import Series

GRAVITY = 9.80665  # m/s²
_RATE, _FORCE, _STATED_UP = slice(0, 3), slice(3, 6), slice(6, 9)  # the columns of a sample
_LONGEST_GAP = 0.5  # s; samples are not integrated over a longer one
_MAX_HOLD = 0.06  # s beyond the newest sample that it is taken to hold, or else
_HOLD_PERIODS = 1.5  # so many of the IMU's periods
_GRAVITY_TOLERANCE = 0.3  # relative; a mean force further from gravity has had gravity taken out
_MEAN_SECONDS = 1.0  # over which forces are averaged into a vertical, and noise is measured
_END_SECONDS = 0.1  # over which the force at each end of an interval is averaged
_LEVELLING_TIME = 5.0  # s; longer trusts the gyros more
_MIN_GRAVITY = 3.0  # m/s²; with less, the driver has taken gravity out
_MAX_STEP = 1.0  # s; a rate says nothing about a longer gap
_UNKNOWN = np.full(3, np.nan)


@dataclass(frozen=True, eq=False)
class Preintegration:
    """The IMU's motion over an interval, along the axes that the base had at its start.

    The rows of `motion` are the change of the base's velocity and then of its position, as in free
    fall from rest. They are NaN if the accelerometer gives nothing, or has had gravity taken out.
    """

    rotation: Array  # (3, 3)
    motion: Array  # (6,)
    by_gyro_bias: Array  # (6, 3); this and the next two are the derivatives of `motion`
    by_accelerometer_bias: Array  # (6, 3)
    by_delay: Array  # (6,) by a shift of the whole interval to later times
    gyro_noise: float  # rad/√s; this and the next are as the scatter of the samples shows them
    accelerometer_noise: float  # m/s/√s
    last_rate: Array  # (3,) the angular velocity at the end, less the gyro's bias


class ImuBuffer:
    """Times are on the IMU's own clock. Where there is no sample, the answer is None or NaN.

    An IMU that gives no rates gets them from the change of its orientation.
    """

    def __init__(self, max_samples: float = np.inf) -> None:
        self._samples = Series(max_samples=max_samples)
        self._position = np.zeros(3)  # of the IMU in the base
        self._last: ImuSample | None = None

    def __bool__(self) -> bool:
        return bool(self._samples)

    @property
    def newest_time(self) -> float:
        return float(self._samples.times[-1])

    def add(self, sample: ImuSample, base_from_imu: Array) -> None:
        last, self._last, self._position = self._last, sample, base_from_imu[:3, 3]
        rate, orientation = sample.angular_velocity, sample.world_from_imu
        if not rate.any():
            rate = _rate_between(last, sample)
        up = _UNKNOWN if orientation is None else orientation[2]
        in_base = np.array([rate, sample.acceleration, up]) @ base_from_imu[:3, :3].T
        self._samples.add(sample.time, in_base.ravel())

    def turn(self, start: float, end: float) -> Array | None:
        """The rotation (3, 3) from one time to the other, by the gyro."""
        if (found := self._between(start, end)) is None:
            return None
        rotation = _rotations(found[0], found[1][:, _RATE])[-1]
        return rotation if np.isfinite(rotation[0, 0]) else None

    def turns(self, starts: Array, seconds: float) -> Array:
        """As `turn`, for many stretches of one length at once; NaN where there is none."""
        times, rates = self._samples.times, self._samples.values[:, _RATE]
        rotations = _rotations(times, np.nan_to_num(rates))
        ends = np.array([starts, starts + seconds])
        rows = (times.searchsorted(ends, "right") - 1).clip(0, len(times) - 1)
        first, last = rotations[rows] @ rotation_from_vector(
            rates[rows] * (ends - times[rows])[..., None]
        )
        gaps = np.append(0, np.diff(times) > _LONGEST_GAP).cumsum()[rows]
        is_known = (gaps[0] == gaps[1]) & (ends[0] >= times[0]) & (ends[1] <= times[-1])
        return np.where(is_known[:, None, None], first.swapaxes(1, 2) @ last, np.nan)

    def preintegrate(self, start: float, end: float, gyro_bias: Array) -> Preintegration | None:
        if (found := self._between(start, end)) is None:
            return None
        times, rates, forces = found[0], found[1][:, _RATE] - gyro_bias, found[1][:, _FORCE]
        if not np.isfinite(rates).all():
            return None
        seconds, rotations = end - start, _rotations(times, rates)
        forces = rotate(rotations, forces)

        # Integrate twice: the force, and its derivatives by the two biases.
        tilts = _integral(times, rotations)  # a bias of the gyro turns the force back by these
        parts = np.concatenate([forces[:, :, None], skew(forces) @ tilts, -rotations], axis=2)
        velocities = _integral(times, parts)
        both = np.vstack([velocities[-1], _integral(times, velocities)[-1]])
        velocity, position = both[:3, 0], both[3:, 0]
        if abs(np.linalg.norm(velocity) / seconds / GRAVITY - 1) > _GRAVITY_TOLERANCE:
            both = both * np.nan

        # A later interval has other forces at its ends, and starts with other axes.
        is_first, is_last = times < start + _END_SECONDS, times > end - _END_SECONDS
        first, last = forces[is_first].mean(axis=0), forces[is_last].mean(axis=0)
        spin = skew(rates[is_first].mean(axis=0))
        by_delay = np.r_[
            last - first - spin @ velocity, velocity - first * seconds - spin @ position
        ]

        # The base moves as the IMU does, less the IMU's swing about it.
        lever, rotation = self._position, rotations[-1]
        swing_at_start, swing_at_end = skew(rates[[0, -1]]) @ lever
        swing = np.r_[
            rotation @ swing_at_end - swing_at_start,
            rotation @ lever - lever - swing_at_start * seconds,
        ]
        noise = self._scatter(min(start, end - _MEAN_SECONDS), end)
        return Preintegration(
            rotation, both[:, 0] - swing, both[:, 1:4], both[:, 4:], by_delay, *noise, rates[-1]
        )

    def stated_up(self, time: float) -> Array:
        """Up along the base's axes, by the IMU's orientation."""
        found = self._between(time, time)
        if found is None:
            return _UNKNOWN
        rate, up = found[1][0, _RATE], found[1][0, _STATED_UP]
        held = max(time - self._samples.times[-1], 0.0)
        return up - held * skew(np.nan_to_num(rate)) @ up

    def mean_up(self, time: float, gyro_bias: Array) -> Array:
        """Up along the base's axes, by the accelerometer's mean over the last second."""
        start = min(max(time - _MEAN_SECONDS, self._samples.times[0]), time)
        if (found := self._between(start, time)) is None:
            return _UNKNOWN
        times, samples = found
        rotations = _rotations(times, np.nan_to_num(samples[:, _RATE] - gyro_bias))
        mean = rotate(rotations, samples[:, _FORCE]).mean(axis=0) @ rotations[-1]
        size = np.linalg.norm(mean)
        return mean / size if abs(size / GRAVITY - 1) < _GRAVITY_TOLERANCE else _UNKNOWN

    def _between(self, start: float, end: float) -> tuple[Array, Array] | None:
        hold = min(max(_MAX_HOLD, _HOLD_PERIODS * self._samples.period), _LONGEST_GAP)
        return self._samples.between(start, end, _LONGEST_GAP, hold)

    def _scatter(self, start: float, end: float) -> tuple[float, float]:
        """The noise densities of the gyro and the accelerometer, from how far each sample lies from
        the line through its neighbours. That takes in vibration, and motion that is sampled too
        slowly."""
        rows = slice(*self._samples.times.searchsorted([start, end]))
        times, samples = self._samples.times[rows], self._samples.values[rows, : _FORCE.stop]
        if len(times) < 3:
            return 0.0, 0.0
        spans = (times[2:] - times[:-2])[:, None]
        shares = (times[1:-1] - times[:-2])[:, None] / spans
        offsets = samples[1:-1] - (1 - shares) * samples[:-2] - shares * samples[2:]
        variances = np.nan_to_num(offsets) ** 2 / (1 + shares**2 + (1 - shares) ** 2)
        densities = (variances * spans**2).sum(axis=0) / spans.sum() / 2
        return float(np.sqrt(densities[_RATE].mean())), float(np.sqrt(densities[_FORCE].mean()))


class AttitudeFilter:
    """A complementary filter: integrates the gyros, and levels by gravity. Yaw starts at zero."""

    def __init__(self) -> None:
        self._time = 0.0
        self._world_from_base: Array | None = None

    def follow(self, time: float, world_from_base: Array) -> None:
        """Take an orientation that the IMU gave, to go on from if it gives no more."""
        self._time, self._world_from_base = time, world_from_base

    def update(self, time: float, angular_velocity: Array, acceleration: Array) -> Array:
        """The rotation `world_from_base`, from readings along the axes of the base."""
        gravity = float(np.linalg.norm(acceleration))
        up = acceleration / gravity if gravity > _MIN_GRAVITY else self._last_up()
        if self._world_from_base is None:
            roll, pitch = np.arctan2(up[1], up[2]), -np.arcsin(up[0])
            self._world_from_base = rotation_from_rpy([roll, pitch, 0.0])
        else:
            step = min(max(time - self._time, 0.0), _MAX_STEP)
            correction = np.cross(up, UP @ self._world_from_base) / _LEVELLING_TIME
            turn = rotation_from_vector((angular_velocity + correction) * step)
            self._world_from_base = self._world_from_base @ turn
        self._time = time
        return self._world_from_base

    def _last_up(self) -> Array:
        return UP if self._world_from_base is None else self._world_from_base[2]


def _rate_between(before: ImuSample | None, after: ImuSample) -> Array:
    if before is None or before.world_from_imu is None or after.world_from_imu is None:
        return _UNKNOWN
    seconds = after.time - before.time
    turn = rotation_to_vector(before.world_from_imu.T @ after.world_from_imu)
    return turn / seconds if 0 < seconds < _LONGEST_GAP else _UNKNOWN


def _rotations(times: Array, rates: Array) -> Array:
    """The rotation (N, 3, 3) from the first time to each. The running product is a parallel scan,
    so it takes log₂ N calls of NumPy."""
    turns = np.zeros_like(rates)
    turns[1:] = (rates[1:] + rates[:-1]) * (np.diff(times) / 2)[:, None]
    rotations, stride = rotation_from_vector(turns), 1
    while stride < len(times):
        rotations[stride:] = rotations[:-stride] @ rotations[stride:]
        stride *= 2
    return rotations


def _integral(times: Array, values: Array) -> Array:
    """The running integral of matrices (N, r, c), by the trapezoidal rule."""
    sums = np.zeros_like(values)
    sums[1:] = ((values[1:] + values[:-1]) * (np.diff(times) / 2)[:, None, None]).cumsum(axis=0)
    return sums
