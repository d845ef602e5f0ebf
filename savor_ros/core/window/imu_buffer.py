"""Recent IMU samples in the base frame, integrated as they come."""

import numpy as np

from savor_ros.core.geometry import Array, make_pose, rotate, rotation_from_vector, trued
from savor_ros.core.measurements import ImuSample

_LONGEST_GAP = 0.25  # s; rates are not integrated over a longer one
_REACH = 0.06  # s beyond the newest sample that its rate is taken to hold
_GRAVITY = 9.81
_MEAN_SECONDS = 1.0  # over which accelerations are averaged into a vertical
_MAX_PENDING = 4000

_SAMPLE = np.dtype(
    [
        ("time", float),
        ("rate", float, 3),
        ("up", float, 3),  # by the IMU's own orientation; NaN if it gives none
        ("force", float, 3),
        ("rotation", float, (3, 3)),  # the rates, integrated
        ("impulse", float, 3),  # the forces, integrated in the frame that the rates hold still
        ("gaps", np.int64),  # how many came before
    ]
)


class ImuBuffer:
    """Times are on the IMU's own clock. Where there is no sample, the answer is NaN."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._samples = np.empty(0, _SAMPLE)
        self._pending: list[tuple[float, Array, Array, Array]] = []
        self._newest = -np.inf

    def __bool__(self) -> bool:
        return bool(self._pending) or bool(len(self._samples))

    def add(self, sample: ImuSample, base_from_imu: Array) -> None:
        if sample.time < self._newest - 1.0:  # a new clock
            self._samples, self._pending = self._samples[:0], []
        elif sample.time <= self._newest:
            return
        self._newest, turn = sample.time, base_from_imu[:3, :3]
        up = np.full(3, np.nan) if sample.world_from_imu is None else sample.world_from_imu[2]
        readings = (
            turn @ reading for reading in (sample.angular_velocity, up, sample.acceleration)
        )
        self._pending.append((sample.time, *readings))
        if len(self._pending) > _MAX_PENDING:
            self._integrate()

    def turns(self, starts: Array, ends: Array) -> Array:
        """The rotations (N, 3, 3) from each start to its end, by the gyro."""
        samples, rotations = self._nearest(np.concatenate([starts, ends]))
        count = len(starts)
        turns = rotations[:count].transpose(0, 2, 1) @ rotations[count:]
        turns[samples["gaps"][:count] != samples["gaps"][count:]] = np.nan
        return turns

    def ups(self, times: Array) -> tuple[Array, Array]:
        """The vertical (N, 3) by the IMU's orientation, and by its mean acceleration."""
        samples, rotations = self._nearest(times)
        back = rotations.transpose(0, 2, 1)
        first = self._samples["time"].searchsorted(times - _MEAN_SECONDS)
        earlier = self._samples[np.minimum(first, len(self._samples) - 1)]
        spans = (samples["time"] - earlier["time"])[:, None]
        mean = rotate(back, samples["impulse"] - earlier["impulse"]) / np.maximum(spans, 1e-9)
        mean = np.where(spans > 0, mean, samples["force"] + 0 * back[:, 0])
        sizes = np.linalg.norm(mean, axis=1, keepdims=True)
        felt = mean / np.where(np.abs(sizes / _GRAVITY - 1) < 0.3, sizes, np.nan)
        columns = (np.interp(times, self._samples["time"], part) for part in self._samples["up"].T)
        return np.column_stack(list(columns)) + 0 * back[:, 0], felt

    def _nearest(self, times: Array) -> tuple[Array, Array]:
        """The sample at or before each time, and the integrated rotation at that time."""
        self._integrate()
        stamps = self._samples["time"]
        before = np.maximum(stamps.searchsorted(times, "right") - 1, 0)
        samples, after = (
            self._samples[before],
            self._samples[np.minimum(before + 1, len(stamps) - 1)],
        )
        since = times - samples["time"]
        between = (since >= 0) & (after["time"] > times) & (after["gaps"] == samples["gaps"])
        rates = np.where(between[:, None], (samples["rate"] + after["rate"]) / 2, samples["rate"])
        rotations = samples["rotation"] @ rotation_from_vector(rates * since[:, None])
        rotations[~between & (np.abs(since) > _REACH)] = np.nan
        return samples, rotations

    def _integrate(self) -> None:
        if not self._pending:
            return
        new = np.zeros(len(self._pending), _SAMPLE)
        new["time"], new["rate"], new["up"], new["force"] = zip(*self._pending, strict=True)
        self._pending = []
        new["rotation"] = np.eye(3)
        last = self._samples[-1:] if len(self._samples) else new[:1].copy()
        spans = np.diff(new["time"], prepend=last["time"])
        new["gaps"] = last["gaps"] + np.cumsum(spans > _LONGEST_GAP)
        spans = np.minimum(spans, _LONGEST_GAP)[:, None]
        rates = (new["rate"] + np.concatenate([last["rate"], new["rate"][:-1]])) / 2
        rotation = trued(make_pose(last["rotation"][0]))[:3, :3]
        for index, step in enumerate(rotation_from_vector(rates * spans)):
            new["rotation"][index] = rotation = rotation @ step
        pushes = rotate(new["rotation"], new["force"]) * spans
        new["impulse"] = last["impulse"] + np.cumsum(pushes, axis=0)
        first = self._samples["time"].searchsorted(new["time"][-1] - self._seconds)
        self._samples = np.concatenate([self._samples[first:], new], dtype=_SAMPLE, casting="no")
