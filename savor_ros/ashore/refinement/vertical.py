"""A dive's factors on tilt and depth: by the IMU, the pressure, or a steady vehicle."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from savor_ros.core.factors.attitude import Attitude, SteadyAttitude
from savor_ros.core.factors.depth import Climb
from savor_ros.core.geometry import Array, transform
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.solver import Solution
from savor_ros.core.positioning.alignment import correlation_length
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.positioning.pose_graph import PoseGraph
from savor_ros.onboard.odometry.window.aid_factors import steady_sigmas

_TIDE = 3e-3  # m in a second, as a random walk
_ATTITUDE_MEMORY = 10.0  # s for which an IMU's error of tilt lasts
# Times the usual wobble. A slow change of trim looks like drift, so any firmer hold bends the map.
_STEADIEST, _LEAST_STEADY = 1 / 3, 5.0
_MAX_ROUNDS, _SETTLED = 12, 0.02


def vertical_factors(chain: Chain, keyframes: Array) -> dict[str, Factor]:
    """The factors of the keyframes' attitude and pressure readings, each on its nearest node."""
    times, readings = keyframes["time"], keyframes["reading"]
    nodes, bases = chain.nearest(times)
    axes, factors = bases[:, :3, :3], dict[str, Factor]()
    if (is_read := np.isfinite(readings["up"][:, 0])).any():
        read, interval = readings[is_read], float(np.median(np.diff(times)))
        sigmas = read["up_sigma"] * np.sqrt(max(_ATTITUDE_MEMORY / interval, 1.0))
        # Each was read with the clock as then found, which is not solved again here.
        factors["attitude"] = Attitude(
            nodes[is_read], axes[is_read], read["up"], 0 * read["up"], 0.0, sigmas
        )
    if (climb := _climb(chain, keyframes, nodes)) is not None:
        factors["pressure"] = climb
    return factors


def hold_steady(graph: PoseGraph, keyframes: Array, solve: Callable[[], Solution]) -> None:
    """Take the vehicle's mean attitude for level, as firmly as the dive shows it to be steady.

    Swell averages away within seconds, and a change of trim does not. The residuals show which.
    """
    usual, wobble = _mean_attitude(graph.chain, keyframes), 1.0
    for _ in range(_MAX_ROUNDS):
        graph.factors["steady attitude"] = replace(usual, sigmas=wobble * usual.sigmas)
        errors = usual.linearise(solve().state).residuals[:, :2]
        squares = (errors**2).mean(axis=1).sum() * correlation_length(errors)
        found = np.clip(np.sqrt((squares + 1) / (len(errors) + 1)), _STEADIEST, _LEAST_STEADY)
        if abs(np.log(found / wobble)) < _SETTLED:
            break
        wobble = found


def _mean_attitude(chain: Chain, keyframes: Array) -> SteadyAttitude:
    """The vehicle's mean attitude around each node, weighted by distance travelled."""
    travel = np.interp(
        chain.track.times, keyframes["time"], keyframes["travel"].clip(0, 1).cumsum()
    )
    nodes, shares, bases = chain.around(chain.track.times)
    weights = shares * (np.gradient(travel)[:, None] + 1e-12)
    sums = np.zeros((len(chain.nodes), 3, 3))
    np.add.at(sums, nodes, weights[:, :, None, None] * bases[:, :, :3, :3])
    sums /= np.linalg.norm(sums[:, :, 2], axis=1)[:, None, None]
    travels = np.bincount(nodes.ravel(), weights.ravel())
    return SteadyAttitude(np.arange(len(sums)), sums, steady_sigmas(travels))


def _climb(chain: Chain, keyframes: Array, nodes: Array) -> Climb | None:
    """The changes of depth between nodes, by pressure.

    Depths count from a new reading after a restart, so no change is taken across one.
    """
    readings, times = keyframes["reading"], keyframes["time"]
    run = np.append(0, np.cumsum(keyframes["next_time"][:-1] != times[1:]))
    known = np.flatnonzero(np.isfinite(readings["depth"]))
    groups, first, group_of = np.unique(
        np.column_stack([nodes, run])[known], axis=0, return_index=True, return_inverse=True
    )
    pairs = np.flatnonzero(np.diff(groups[:, 1]) == 0)
    if not len(pairs):
        return None
    read, group_of = readings[known], group_of.ravel()
    heights = transform(chain.track.at(times[known]), read["pressure_sensor"])[:, 2]
    at_nodes = read["depth"] + heights - chain.poses[nodes[known], 2, 3]
    counts = np.bincount(group_of)
    depths = np.bincount(group_of, at_nodes) / counts
    variances = np.bincount(group_of, read["depth_sigma"] ** 2) / counts**2
    seconds = np.diff(times[known][first])[pairs]
    sigmas = np.sqrt(variances[pairs] + variances[pairs + 1] + _TIDE**2 * np.abs(seconds))
    ends = np.column_stack([groups[pairs, 0], groups[pairs + 1, 0]])
    return Climb(ends, depths[pairs] - depths[pairs + 1], sigmas)
