"""Recent IMU samples in the base frame, integrated as they come."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS, ImuSample

_LONGEST_GAP = 0.25  # s; rates are not integrated over a longer one
_MAX_EXTRAPOLATION = 0.06  # s beyond the newest sample that its rate is taken to hold
_GRAVITY = 9.81  # m/s²
_GRAVITY_TOLERANCE = 0.3  # relative; a mean acceleration further from gravity gives no vertical
_MEAN_SECONDS = 1.0  # over which accelerations are averaged into a vertical
_UNKNOWN = np.full((3, 3), np.nan)


class _Sample(NamedTuple):
    measured: ImuSample
    base_from_imu: Array  # (3, 3)
    rate: Array  # in the base
    rotation: Array  # the rates so far, integrated
    gaps: int  # how many dropouts of the IMU came before


class ImuBuffer:
    """Times are on the IMU's own clock. Where there is no sample, the answer is NaN."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._times: list[float] = []
        self._samples: list[_Sample] = []

    def __bool__(self) -> bool:
        return bool(self._times)

    def add(self, sample: ImuSample, base_from_imu: Array) -> None:
        time, times, mount = sample.time, self._times, base_from_imu[:3, :3]
        if times and time < times[-1] - TIME_JUMP_NS / 1e9:
            del times[:], self._samples[:]
        if times and time <= times[-1]:
            return
        rate = mount @ sample.angular_velocity
        if not times:
            rotation, gaps = np.eye(3), 0
        else:
            last, span = self._samples[-1], time - times[-1]
            rotation = last.rotation @ cv2.Rodrigues((last.rate + rate) * (span / 2))[0]
            gaps = last.gaps + (span > _LONGEST_GAP)
        times.append(time)
        self._samples.append(_Sample(sample, mount, rate, rotation, gaps))
        if times[0] < time - 1.5 * self._seconds:
            old = bisect_left(times, time - self._seconds)
            del times[:old], self._samples[:old]

    def turn(self, start: float, end: float) -> Array:
        """The rotation (3, 3) from one time to the other, by the gyro."""
        (first, before), (last, after) = self._at(start), self._at(end)
        return (
            before.T @ after if self._samples[first].gaps == self._samples[last].gaps else _UNKNOWN
        )

    def up(self, time: float) -> tuple[Array, bool]:
        """Up in the base frame, and whether the IMU's orientation gave it, not its acceleration."""
        index, rotation = self._at(time)
        nearest = self._samples[index]
        if not np.isfinite(rotation[0, 0]):
            return rotation[0], False
        if nearest.measured.world_from_imu is not None:
            share = min(max(time - self._times[index], 0.0) / self._span_after(index), 1.0)
            up, then = _up_of(nearest), _up_of(self._samples[index : index + 2][-1])
            return up + share * (then - up), True
        recent = self._samples[
            min(bisect_left(self._times, time - _MEAN_SECONDS), index) : index + 1
        ]
        turns = np.array([one.rotation for one in recent]) @ nearest.base_from_imu
        forces = np.array([one.measured.acceleration for one in recent])
        mean = np.einsum("nij,nj->i", turns, forces) @ rotation / len(recent)
        size = np.linalg.norm(mean)
        return mean / (size if abs(size / _GRAVITY - 1) < _GRAVITY_TOLERANCE else np.nan), False

    def _span_after(self, index: int) -> float:
        return self._times[index : index + 2][-1] - self._times[index] or np.inf

    def _at(self, time: float) -> tuple[int, Array]:
        """The sample at or before this time, and the integrated rotation at the time itself."""
        index = max(bisect_right(self._times, time) - 1, 0)
        sample, since = self._samples[index], time - self._times[index]
        following = self._samples[index + 1 : index + 2]
        if since >= 0 and following and following[0].gaps == sample.gaps:
            rate = (sample.rate + following[0].rate) / 2
        elif abs(since) <= _MAX_EXTRAPOLATION:
            rate = sample.rate
        else:
            return index, _UNKNOWN
        return index, sample.rotation @ cv2.Rodrigues(rate * since)[0]


def _up_of(sample: _Sample) -> Array:
    orientation = sample.measured.world_from_imu
    return _UNKNOWN[0] if orientation is None else sample.base_from_imu @ orientation[2]
