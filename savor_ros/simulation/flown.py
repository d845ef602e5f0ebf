"""A dive whose path is not planned. Its poses are given as time goes on, and its sensors follow."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array, rotation_to_rpy
from savor_ros.simulation.dive import Dive, Event
from savor_ros.simulation.echosounders import Echosounder
from savor_ros.simulation.imu import Imu
from savor_ros.simulation.navigation_sensors import DopplerLog, PressureGauge
from savor_ros.simulation.path import START_NS, Path, pose_of
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.vehicle import NUDGE_NS, Vehicle

_KNOTS = 4  # poses that a cubic passes through
_OTHER_KNOTS = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])


class _Instrument(Protocol):
    stamps_ns: Array

    def samples(self, part: slice) -> Iterator[Any]: ...


_INSTRUMENTS: dict[str, Callable[[Vehicle], _Instrument]] = {
    "mbes": partial(Echosounder, sensor="mbes"),
    "altimeter": partial(Echosounder, sensor="altimeter"),
    "imu": Imu,
    "dvl": DopplerLog,
    "pressure": PressureGauge,
}


class FlownPath(Path):
    """The poses given so far, joined by the cubic through the two before a time and the two after.

    One thread may read it while another adds to it.
    """

    def __init__(self, duration: float) -> None:
        self.duration, self._count = duration, 0
        self._rows = np.empty((1024, 7))  # seconds, x, y, z, roll, pitch and yaw

    @property
    def known_until(self) -> float:
        """Up to this time, no later pose will change the path."""
        return float(self._rows[self._count - 2, 0]) if self._count >= _KNOTS else -np.inf

    def add(self, seconds: float, world_from_base: Array) -> None:
        if not (np.isfinite(seconds) and np.isfinite(world_from_base).all()):
            raise InputError("a pose of the simulated vehicle is not finite; check its source")
        row = np.array(
            [seconds, *world_from_base[:3, 3], *rotation_to_rpy(world_from_base[:3, :3])]
        )
        if self._count:
            last = self._rows[self._count - 1]
            if seconds <= last[0]:
                raise InputError(
                    f"a pose at {seconds:g} s follows one at {last[0]:g} s; give them in order"
                )
            row[4:] -= 2 * np.pi * np.round((row[4:] - last[4:]) / (2 * np.pi))
        if self._count == len(self._rows):
            self._rows = np.vstack([self._rows, self._rows])
        self._rows[self._count] = row
        self._count += 1

    def at(self, seconds: ArrayLike) -> Array:
        count, seconds = self._count, np.asarray(seconds, float)
        after = np.searchsorted(self._rows[:count, 0], seconds)
        knots = self._rows[np.clip(after - 2, 0, count - _KNOTS)[..., None] + np.arange(_KNOTS)]
        times = knots[..., 0]
        others = times[..., _OTHER_KNOTS]
        weights = ((seconds[..., None, None] - others) / (times[..., None] - others)).prod(axis=-1)
        return pose_of((weights[..., None] * knots[..., 1:]).sum(axis=-2))


class FlownDive(Dive):
    """Give poses from 0 s on to `path.add`, and collect what the sensors have measured meanwhile.

    The IMU feels the second derivative of the poses, so they must be smooth and come at 20 Hz or
    more. The sensors fall silent after `duration` seconds.
    """

    path: FlownPath

    def __init__(self, scenario: Scenario, duration: float = 3600.0) -> None:
        if others := [name for name in scenario.fitted if name not in ("camera", *_INSTRUMENTS)]:
            raise InputError(
                f"{', '.join(others)} can be simulated only on a planned path; "
                f"choose sensors among camera, {', '.join(_INSTRUMENTS)}"
            )
        super().__init__(scenario, FlownPath(duration))
        self._instruments = {
            name: make(self) for name, make in _INSTRUMENTS.items() if name in scenario.fitted
        }
        self._taken = dict.fromkeys(scenario.fitted, 0)

    def new_events(self) -> list[Event]:
        """All that has been measured since the last call, in the order of arrival."""
        events = self.new_readings() + [self.image(number) for number in self.new_images()]
        return sorted(events, key=lambda event: event.arrival_ns)

    def new_readings(self) -> list[Event]:
        """The same without the images, which take much longer to make."""
        events = []
        for name, instrument in self._instruments.items():
            delay_ns = self._delay_ns(name)
            if due := self._newly_due(name, instrument.stamps_ns, max(delay_ns, NUDGE_NS)):
                samples = instrument.samples(slice(due.start, due.stop))
                events += [Event(name, one.stamp_ns + delay_ns, one) for one in samples]
        return sorted(events, key=lambda event: event.arrival_ns)

    def new_images(self) -> range:
        """The numbers of the images that have been taken since the last call, for `image`."""
        if "camera" not in self._taken:
            return range(0)
        shutter_ns = round((self.rig.flaws.readout + self.rig.flaws.exposure) * 1e9)
        return self._newly_due("camera", self.image_times_ns, shutter_ns)

    def image(self, number: int) -> Event:
        """Render one image. It arrives when it is taken, whatever the camera's clock says."""
        taken_ns, stamp_ns = int(self.image_times_ns[number]), int(self.image_stamps_ns[number])
        return Event("camera", taken_ns, replace(self.picture(taken_ns), stamp_ns=stamp_ns))

    def _newly_due(self, sensor: str, stamps_ns: Array, margin_ns: int) -> range:
        if (known := self.path.known_until) < 0:
            return range(0)
        until_ns = START_NS + round(known * 1e9) - margin_ns
        first, self._taken[sensor] = self._taken[sensor], int(stamps_ns.searchsorted(until_ns))
        return range(first, self._taken[sensor])
