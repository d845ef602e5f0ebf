"""The factors of the aiding sensors, from a table of their readings at a graph's states."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from savor_ros.core.factors.attitude import Attitude, SteadyAttitude, SteadyTilt
from savor_ros.core.factors.depth import Depth
from savor_ros.core.factors.dvl import DvlTravel
from savor_ros.core.factors.gyro import Gyro
from savor_ros.core.factors.inertial import Inertial
from savor_ros.core.geometry import Array, make_pose, transform
from savor_ros.core.optimization.factor import Factor
from savor_ros.onboard.odometry.window.graph import LOOKING_DOWN, Graph, pairs_from

_TILT_SIGMA = np.radians(1.5)  # about a vehicle's mean attitude; independent every scene depth
_MIN_TILT_CHANGE = np.radians(0.5)  # the least sigma from one keyframe to the next
_MIN_TRAVEL = 0.05  # scene depths between keyframes; less is a turn on the spot


class AidFields(NamedTuple):
    """Where a table of readings has one sensor."""

    reading: str
    noise: str
    is_link: bool  # whether a reading reaches from its state to the next
    noise_power: int = 1  # −1 where the field holds the inverse of the noise


AIDS = {
    "gyro": AidFields("turn", "turn_sigma", True),
    "attitude": AidFields("up", "up_sigma", False),
    "pressure": AidFields("depth", "depth_sigma", False),
    "accelerometer": AidFields("motion", "motion_root", True, -1),
    "dvl": AidFields("dvl_shift", "dvl_sigma", True),
}


def measured_rows(readings: Array) -> dict[str, Array]:
    """For each sensor that the table has fields for, a mask of the rows with a reading."""
    return {
        name: np.isfinite(readings[aid.reading].reshape(len(readings), -1)[:, 0])
        for name, aid in AIDS.items()
        if aid.reading in (readings.dtype.names or ())
    }


def aid_factors(graph: Graph, readings: Array, masks: Mapping[str, Array]) -> dict[str, Factor]:
    """Under each sensor's name, the factor of the readings that its mask selects."""
    factors: dict[str, Factor] = {}
    chosen = {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.any()}
    if not chosen:
        return factors
    mounts, spans = graph.camera_from_base, np.diff(graph.times)
    axes, rates = mounts[:, :3, :3], graph.pose_buffer.twists(graph.times)[:, 3:]
    for name, rows in chosen.items():
        read, pairs = readings[rows], pairs_from(rows)
        clocks, noise = read["clock"][:, None], read[AIDS[name].noise]
        if name == "gyro":
            changes = rates[rows + 1] - rates[rows]
            factors[name] = Gyro(
                pairs, axes[pairs], read["turn"], spans[rows], changes, clocks, noise
            )
        elif name == "attitude":
            factors[name] = Attitude(rows, axes[rows], read["up"], rates[rows], clocks, noise)
        elif name == "pressure":
            sensors = transform(mounts[rows], read["pressure_sensor"])
            factors[name] = Depth(rows, sensors, read["depth"], noise)
        elif name == "accelerometer":
            motions = read["motion"], read["by_corrections"]
            factors[name] = Inertial(pairs, mounts[pairs], spans[rows], *motions, noise)
        else:
            camera_from_dvl = mounts[pairs] @ make_pose(translation=read["dvl"])[:, None]
            factors[name] = DvlTravel(pairs, camera_from_dvl, read["dvl_shift"], noise)
    return factors


def steady_factors(graph: Graph, states: Array, links: Array) -> dict[str, Factor]:
    """Priors that the vehicle keeps its mean roll and pitch, for when no IMU measures them.

    They are on the states and links of these masks. They are weighted by the distance travelled, so
    a hovering or hand-held rig is left alone.
    """
    travels = np.array([keyframe.travel for keyframe in graph.keyframes])
    axes, keyframes = graph.camera_from_base[:, :3, :3], np.flatnonzero(states)
    looks_down = axes[1:, 2, 2] < LOOKING_DOWN
    firsts = np.flatnonzero(links & looks_down & (travels[1:] > _MIN_TRAVEL))
    pairs = pairs_from(firsts)
    changes = np.hypot(
        _MIN_TILT_CHANGE, _TILT_SIGMA * np.sqrt(np.minimum(travels[firsts + 1], 1.0))
    )
    sigmas = steady_sigmas(np.minimum(travels[keyframes], 1.0))
    return {
        "steady attitude": SteadyAttitude(keyframes, axes[keyframes], sigmas),
        "steady tilt": SteadyTilt(pairs, axes[pairs, :, 2], changes),
    }


def steady_sigmas(travels: Array) -> Array:
    """The sigma (rad) of the base's z axis as the vertical, over so many scene depths of travel."""
    return _TILT_SIGMA / np.sqrt(np.maximum(travels, 1e-6))
