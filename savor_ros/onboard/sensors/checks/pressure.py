"""Whether a pressure is that of the water, and in pascals.

In water no sensor is steady to a millimetre, which is 10 Pa. One that is measures the air in the
hull, or counts in a larger unit. Its readings are held back until that is settled.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.measurements import PressureSample

PASCALS = {"Pa": 1.0, "mbar": 100.0, "kPa": 1e3, "psi": 6894.757, "bar": 1e5}
_MIN_ABSOLUTE = 5e4  # Pa; a hull may be pumped down to this
_MIN_AIR, _MAX_AIR = 9e4, 1.2e5  # Pa, at the surface and in a warm hull
_STEADY_AIR = 40.0  # Pa, the spread of its readings
_ROUGH, _FAST = 16.0, 300.0  # a scatter, and a change in a second, that only pascals can have
_USUAL_STEP = 100.0  # Pa from one reading in water to the next
_MIN_SPAN, _MIN_READINGS, _MEMORY = 0.7, 3, 3.0  # s, a count, s
_MIN_TRAVEL = 1.0  # m, after which the vehicle is surely in the water


class PressureScreen:
    """Finds the unit, converts to Pa, and withholds a sensor that reads the air in the hull."""

    def __init__(self, unit: str) -> None:
        """`unit` is one of `PASCALS`, or `auto`."""
        self._unit, self._guess = unit, ""
        self._held: deque[PressureSample] = deque(maxlen=400)
        self._is_in_water = False

    def admit(self, sample: PressureSample, is_afloat: bool) -> list[PressureSample]:
        """The readings that can now be used, in Pa. On deck a gauge in Pa is low and steady too,
        so no other unit is concluded until the vehicle `is_afloat`."""
        if self._is_in_water:
            return [self._in_pascals(sample)]
        held = self._held
        held.append(sample)
        while len(held) > _MIN_READINGS and abs(sample.time - held[0].time) > _MEMORY:
            held.popleft()
        readings = [one.pressure for one in held]
        spread = max(readings) - min(readings)
        if self._unit == "auto":
            span = sample.time - held[0].time
            is_rough = np.abs(np.diff(readings, 2)).max(initial=0) > _ROUGH
            is_fast = spread > max(_ROUGH, _FAST * span)
            if is_rough or is_fast or not 0.5 < sample.pressure < _MIN_ABSOLUTE:
                self._unit = "Pa"
            elif is_afloat and len(held) >= _MIN_READINGS and span >= _MIN_SPAN:
                self._unit = _likeliest_unit(readings)
                self._guess = f"{sample.pressure:.4g}" * (self._unit != "Pa")
            else:
                return []
        scale = PASCALS[self._unit]
        could_be_air = _MIN_ABSOLUTE <= sample.pressure * scale < _MAX_AIR
        self._is_in_water = not could_be_air or spread * scale > _STEADY_AIR
        return list(map(self._in_pascals, held)) if self._is_in_water else []

    def faults(self, travelled: float) -> list[Fault]:
        """On deck the outside sensor is steady too, so the vehicle must have `travelled` metres."""
        found = []
        if self._guess:
            found.append(kinds.PRESSURE_UNITS(reading=self._guess, unit=self._unit))
        is_held = (
            not self._is_in_water and self._unit != "auto" and len(self._held) >= _MIN_READINGS
        )
        if is_held and travelled > _MIN_TRAVEL:
            reading = self._in_pascals(self._held[-1]).pressure
            found.append(kinds.PRESSURE_IN_HULL(reading=f"{reading:.0f}"))
        return found

    def _in_pascals(self, sample: PressureSample) -> PressureSample:
        if self._unit == "Pa":
            return sample
        return replace(sample, pressure=sample.pressure * PASCALS[self._unit])


def _likeliest_unit(readings: list[float]) -> str:
    """Of the two smallest that make it an absolute pressure, the one with the likelier scatter."""
    step = float(np.abs(np.diff(readings)).mean())
    units = [unit for unit, scale in PASCALS.items() if readings[-1] * scale > _MIN_AIR][:2]
    if not step or not units:
        return "Pa"
    if "mbar" not in units:  # psi is too near to kPa for the scatter to tell
        return units[0]
    return min(units, key=lambda unit: abs(math.log(step * PASCALS[unit] / _USUAL_STEP)))
