"""Recent depths, by the pressure sensor."""

from bisect import bisect_left

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS, PressureSample

_GRAVITY = 9.80665
_LONGEST_GAP = 1.1  # s between readings that are still interpolated


class DepthBuffer:
    """Depths count from the first reading, so the pressure at the surface does not matter."""

    def __init__(self, seconds: float, water_density: float) -> None:
        self._seconds, self._pascals_per_metre = seconds, water_density * _GRAVITY
        self._times: list[float] = []
        self._depths: list[float] = []
        self._first: float | None = None
        self.position = np.zeros(3)  # of the sensor, in the base

    def __bool__(self) -> bool:
        return bool(self._times)

    @property
    def interval(self) -> float:
        """Seconds between the last two readings."""
        return self._times[-1] - self._times[-2:][0]

    def add(self, sample: PressureSample, base_from_sensor: Array) -> None:
        time, times = sample.time, self._times
        if times and time < times[-1] - TIME_JUMP_NS / 1e9:
            del times[:], self._depths[:]
        if times and time <= times[-1]:
            return
        self._first = sample.pressure if self._first is None else self._first
        times.append(time)
        self._depths.append((sample.pressure - self._first) / self._pascals_per_metre)
        self.position, old = base_from_sensor[:3, 3], bisect_left(times, time - self._seconds)
        del times[:old], self._depths[:old]

    def at(self, time: float) -> float:
        """NaN unless there is a reading on each side."""
        after = bisect_left(self._times, time)
        if not 0 < after < len(self._times):
            return np.nan
        (start, end), (first, last) = (
            part[after - 1 : after + 1] for part in (self._times, self._depths)
        )
        return (
            first + (last - first) * (time - start) / (end - start)
            if end - start < _LONGEST_GAP
            else np.nan
        )
