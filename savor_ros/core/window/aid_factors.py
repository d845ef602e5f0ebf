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

_WOBBLE = np.radians(1.5)  # of a steady vehicle, new with each depth of the scene that it travels
_LEAST_WOBBLE = np.radians(0.5)  # from one keyframe to the next
_UNDER_WAY = 0.05  # depths between keyframes; less is a turn on the spot
_LOOKING_DOWN = -0.5  # the optical axis along the base's z: within 60° of straight down


def aid_factors(graph: Graph, readings: Array) -> dict[str, Factor]:
    """By the sensor's name, for those that have any reading."""
    factors: dict[str, Factor] = {}
    turned = np.flatnonzero(np.isfinite(readings["turn"][: len(graph.keyframes) - 1, 0]))
    tilted = np.flatnonzero(np.isfinite(readings["up"][:, 0]))
    if len(turned) or len(tilted):
        rates, axes = graph.track.twists(graph.times)[:, 3:], graph.camera_from_base[:, :3, :3]
    if len(turned):
        read, pairs = readings[turned], np.column_stack([turned, turned + 1])
        spans, changes = np.diff(graph.times)[turned], rates[turned + 1] - rates[turned]
        clocks, sigmas = read["clock"][:, None], read["turn_sigma"]
        factors["gyro"] = Gyro(pairs, axes[pairs], read["turn"], spans, changes, clocks, sigmas)
    if len(tilted):
        read = readings[tilted]
        clocks, sigmas = read["clock"][:, None], read["up_sigma"]
        factors["attitude"] = Attitude(
            tilted, axes[tilted], read["up"], rates[tilted], clocks, sigmas
        )
    if len(known := np.flatnonzero(np.isfinite(readings["depth"]))):
        read = readings[known]
        sensors = transform(graph.camera_from_base[known], read["pressure_sensor"])
        factors["pressure"] = Depth(known, sensors, read["depth"], read["depth_sigma"])
    return factors


def steady_factors(graph: Graph, count: int | None = None) -> dict[str, Factor]:
    """They count by the distance travelled, so a hovering or hand-held rig is left alone."""
    travels = np.array([keyframe.travel for keyframe in graph.keyframes])
    axes, keyframes = graph.camera_from_base[:, :3, :3], np.arange(len(travels))[:count]
    looks_down = axes[1:, 2, 2] < _LOOKING_DOWN
    firsts = np.flatnonzero((looks_down & (travels[1:] > _UNDER_WAY))[:count])
    pairs = np.column_stack([firsts, firsts + 1])
    changes = np.hypot(_LEAST_WOBBLE, _WOBBLE * np.sqrt(np.minimum(travels[firsts + 1], 1.0)))
    sigmas = steady_sigmas(np.minimum(travels[keyframes], 1.0))
    return {
        "steady attitude": SteadyAttitude(keyframes, axes[keyframes], sigmas),
        "steady tilt": SteadyTilt(pairs, axes[pairs, :, 2], changes),
    }


def steady_sigmas(travels: Array) -> Array:
    """Of the base's z as the vertical, over a way of so many depths of the scene."""
    return _WOBBLE / np.sqrt(np.maximum(travels, 1e-6))
