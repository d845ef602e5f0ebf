"""A simulated USBL and INS.

As records of FIX, both give the position of `base_link`, east and north of the origin. On its topic
the USBL gives the position of its transponder instead, in degrees.
"""

from collections.abc import Iterator

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.core.measurements import PositionSample
from savor_ros.core.positioning.fixes import FIX
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.path import seconds_at
from savor_ros.simulation.rig import FRAMES
from savor_ros.simulation.scenario import during, periods_in
from savor_ros.simulation.vehicle import Vehicle

_WILD = (3.0, 30.0)  # m
_INS_RATE = 5.0
_INS_SIGMA, _INS_MEMORY = 0.2, 120.0  # m, and the seconds over which its error wanders
_INS_JITTER = 0.005  # m


def usbl_fixes(vehicle: Vehicle) -> Array:
    """Fixes with white noise and with multipath, which states the same sigma as a true fix."""
    scenario, random = vehicle.scenario, vehicle.scenario.random("usbl")
    stamps = vehicle.path.stamps(1 / scenario.usbl_period, 0.37)
    errors = random.normal(0, scenario.usbl_noise, (len(stamps), 3))
    directions = random.normal(0, (1.0, 1.0, 0.3), errors.shape)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    is_wild = random.random(len(stamps)) < scenario.usbl_wild
    errors += directions * (is_wild * random.uniform(*_WILD, len(stamps)))[:, None]
    return _records(vehicle, stamps, errors, scenario.usbl_noise)


def ins_fixes(vehicle: Vehicle) -> Array:
    """Smooth positions, with an error that wanders. After a jump they stay off by as much."""
    scenario, random = vehicle.scenario, vehicle.scenario.random("ins")
    stamps = vehicle.path.stamps(_INS_RATE, 0.07)
    kept = np.exp(-1 / (_INS_RATE * _INS_MEMORY))
    errors = random.normal(0, _INS_SIGMA * np.array([1.0, 1.0, 0.25]), (len(stamps), 3))
    for index in range(1, len(errors)):
        errors[index] = kept * errors[index - 1] + np.sqrt(1 - kept**2) * errors[index]
    errors += random.normal(0, _INS_JITTER, errors.shape)
    seconds = seconds_at(stamps)
    for start, metres in periods_in(scenario.ins_jumps):
        bearing = random.uniform(0, 2 * np.pi)
        errors[seconds >= start, :2] += metres * np.array([np.cos(bearing), np.sin(bearing)])
    return _records(vehicle, stamps, errors, _INS_SIGMA)[~during(scenario.ins_gaps, seconds)]


def usbl(vehicle: Vehicle) -> Iterator[PositionSample]:
    lever = vehicle.rig.true_mounts["usbl"][:3, 3]
    for fix in usbl_fixes(vehicle):
        stamp_ns = round(fix["time"] * 1e6) * 1000
        arm = vehicle.pose_at(stamp_ns)[:3, :3] @ lever
        at = ORIGIN.moved(fix["place"] + arm[:2])
        place, depth = np.array([at.longitude_deg, at.latitude_deg]), fix["depth"] - arm[2]
        yield PositionSample(stamp_ns, FRAMES["usbl"], "usbl", place, depth, fix["sigma"], True)


def ins(vehicle: Vehicle) -> Iterator[PositionSample]:
    for time, place, depth, sigma, _ in ins_fixes(vehicle).tolist():
        stamp_ns = round(time * 1e6) * 1000
        yield PositionSample(stamp_ns, "base_link", "navigation", place, depth, sigma, False)


def _records(vehicle: Vehicle, stamps_ns: Array, errors: Array, sigma: float) -> Array:
    positions, records = vehicle.pose_at(stamps_ns)[:, :3, 3] + errors, np.zeros(len(errors), FIX)
    records["time"], records["sigma"] = stamps_ns / 1e9, sigma
    records["place"], records["depth"] = positions[:, :2], -positions[:, 2]
    return records
