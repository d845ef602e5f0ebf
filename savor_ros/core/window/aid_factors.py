"""The factors of the gyro, the attitude and the pressure, from their readings at keyframes.

The readings are those of the graph's first keyframes, or of all.
"""

import numpy as np

from savor_ros.core.factors.attitude import Attitude, SteadyAttitude, SteadyTilt
from savor_ros.core.factors.depth import Depth
from savor_ros.core.factors.gyro import Gyro
from savor_ros.core.geometry import Array, transform
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.window.graph import Graph

_TILT_SIGMA = np.radians(1.5)  # about a vehicle's mean attitude; independent every scene depth
_MIN_TILT_CHANGE = np.radians(0.5)  # the least sigma from one keyframe to the next
_MIN_TRAVEL = 0.05  # scene depths between keyframes; less is a turn on the spot
_LOOKING_DOWN = -0.5  # the optical axis along the base's z: within 60° of straight down


def aid_factors(graph: Graph, readings: Array) -> dict[str, Factor]:
    """A factor for each sensor that has a reading, under the sensor's name."""
    factors: dict[str, Factor] = {}
    with_gyro = np.flatnonzero(np.isfinite(readings["turn"][: len(graph.keyframes) - 1, 0]))
    with_attitude = np.flatnonzero(np.isfinite(readings["up"][:, 0]))
    if len(with_gyro) or len(with_attitude):
        rates, axes = (
            graph.pose_buffer.twists(graph.times)[:, 3:],
            graph.camera_from_base[:, :3, :3],
        )
    if len(with_gyro):
        read, pairs = readings[with_gyro], np.column_stack([with_gyro, with_gyro + 1])
        spans, changes = np.diff(graph.times)[with_gyro], rates[with_gyro + 1] - rates[with_gyro]
        clocks, sigmas = read["clock"][:, None], read["turn_sigma"]
        factors["gyro"] = Gyro(pairs, axes[pairs], read["turn"], spans, changes, clocks, sigmas)
    if len(with_attitude):
        read = readings[with_attitude]
        clocks, sigmas = read["clock"][:, None], read["up_sigma"]
        factors["attitude"] = Attitude(
            with_attitude, axes[with_attitude], read["up"], rates[with_attitude], clocks, sigmas
        )
    if len(with_depth := np.flatnonzero(np.isfinite(readings["depth"]))):
        read = readings[with_depth]
        sensors = transform(graph.camera_from_base[with_depth], read["pressure_sensor"])
        factors["pressure"] = Depth(with_depth, sensors, read["depth"], read["depth_sigma"])
    return factors


def steady_factors(graph: Graph, count: int | None = None) -> dict[str, Factor]:
    """Priors that the vehicle keeps its mean roll and pitch, for when no IMU measures them.

    They are weighted by the distance travelled, so a hovering or hand-held rig is left alone.
    """
    travels = np.array([keyframe.travel for keyframe in graph.keyframes])
    axes, keyframes = graph.camera_from_base[:, :3, :3], np.arange(len(travels))[:count]
    looks_down = axes[1:, 2, 2] < _LOOKING_DOWN
    firsts = np.flatnonzero((looks_down & (travels[1:] > _MIN_TRAVEL))[:count])
    pairs = np.column_stack([firsts, firsts + 1])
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
