"""Tells a DVL's velocity from what its driver sends when it has none."""

import math
from dataclasses import replace

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.measurements import DvlSample
from savor_ros.onboard.sensors.checks.liveness import Repeats

_AT_REST = 0.03  # m/s; from so slow a vehicle may truly stop between two samples
_MIN_ZEROS_TIME = 0.5  # s; a shorter run of zeros is not reported
_FROZEN_TIME = 1.2  # s of one velocity, longer than a slow DVL's period


class DvlScreen:
    """Takes zeros and repeats for a loss of bottom lock."""

    def __init__(self) -> None:
        self._repeats = Repeats(_FROZEN_TIME)
        self._speed = math.inf  # the last that was believed
        self._zeros: tuple[float, float] | None = None  # the first and last stamps of such a run

    def admit(self, sample: DvlSample) -> DvlSample:
        """The sample, without its velocity if that stands for no bottom lock."""
        if sample.velocity is None:
            return sample
        speed = math.hypot(*sample.velocity)
        if not speed and self._speed > _AT_REST:
            self._zeros = self._zeros[0] if self._zeros else sample.time, sample.time
            return replace(sample, velocity=None, covariance=None)
        self._speed, self._zeros = speed, None
        self._repeats.add(sample.time, sample.velocity.tobytes())
        return sample if self._frozen_since is None else replace(sample, velocity=None)

    def faults(self) -> list[Fault]:
        if self._zeros and self._zeros[1] - self._zeros[0] > _MIN_ZEROS_TIME:
            return [kinds.DVL_ZEROS().but(start=self._zeros[0])]
        since = self._frozen_since
        return [] if since is None else [kinds.DVL_FROZEN().but(start=since)]

    @property
    def _frozen_since(self) -> float | None:
        return self._repeats.frozen_since if self._speed > _AT_REST else None
