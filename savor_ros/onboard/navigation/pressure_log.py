"""Keeps one reading of the pressure in each second, to give a placed dive its depth."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Measurement, PressureSample
from savor_ros.core.positioning.fixes import PRESSURE

_PERIOD_NS = 1_000_000_000
_MOST_READINGS = 500  # of one period, in case the stamps stand still


class PressureLog:
    """Give it what the sensor checks have admitted, so that it is in Pa and from the water."""

    def __init__(self) -> None:
        self._period: deque[PressureSample] = deque(maxlen=_MOST_READINGS)

    def add(self, admitted: Iterable[Measurement], base_from_sensor: Array) -> Array:
        """Gives a record of PRESSURE for each second that has ended.

        It is that second's median reading, which leaves out a wild one.
        """
        period, records = self._period, []
        for sample in admitted:
            if not isinstance(sample, PressureSample):
                continue
            if period and sample.stamp_ns // _PERIOD_NS != period[0].stamp_ns // _PERIOD_NS:
                median = sorted(period, key=lambda one: one.pressure)[len(period) // 2]
                records.append((median.time, median.pressure, base_from_sensor[:3, 3]))
                period.clear()
            period.append(sample)
        return np.array(records, PRESSURE)
