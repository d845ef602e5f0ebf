"""Bundle adjustment of a whole dive, with its ranges matched anew as the rig is found."""

from dataclasses import dataclass, replace

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import Gauge, ParameterPrior, RangeDamping
from savor_ros.core.geometry import Array, rotation_to_vector
from savor_ros.core.imu import ImuBuffer
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.solver import Solution, solve
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.window.aiding import Aiding
from savor_ros.onboard.odometry.window.association import associate_dive
from savor_ros.onboard.odometry.window.graph import Graph
from savor_ros.onboard.odometry.window.rig_prior import RigPrior
from savor_ros.onboard.odometry.window.status import left_out

_MAX_ROUNDS = 20
_STEPS_PER_ROUND = 3
_TOLERANCE = 0.01  # χ² per landmark
_CONVERGED_SIGMAS = 0.5  # sigmas by which a round may still move the rig
_SPAN = 0.5  # s over which turns are compared
_CLOCKS = np.arange(-1.0, 1.001, 0.02)
_MOST_TURNS = 300  # bounds the time
_MIN_TURNS = 10  # a rotation and a clock may fit fewer by chance
_UNEXPLAINED = 0.1  # the share of the turns' variance that a true alignment may leave
_CLEARLY_BETTER = 0.2  # of what the stated alignment leaves
_SECOND_AXIS = 0.01  # of the variance; turns about one axis alone leave the rotation about it free


@dataclass(frozen=True, eq=False)
class Residuals:
    """Of the observations and of the ranges, a row each."""

    seen: Array  # (M, 2) on the unit image plane
    image: Array  # (M, 2) on that plane
    times: Array  # of the ranges, since the first keyframe
    across: Array  # how far each return lies to port of the sonar
    range: Array  # from the landmark to the swept surface


@dataclass(frozen=True, eq=False)
class RigAdjustment:
    rig: RigEstimate
    residuals: Residuals
    converged: bool
    left_out: str  # names the sensors that contradict the camera


def adjust_dive(graph: Graph, aiding: Aiding, settings: Settings, origin: Array) -> RigAdjustment:
    """Solve the graph in place. `origin` is the rig's prior mean, as corrections of the graph's."""
    prior = RigPrior(settings.calibration)
    prior.means[layout.RIG] = origin
    prior.discount_shading(graph.shading_bias, graph.keyframes[-1].base_from_camera)
    for keyframe in graph.keyframes:
        prior.release_sonar(keyframe.pings)
    if aiding.imu:
        prior.release(layout.IMU)
    prior.widen(fully=True)
    converged = False
    for _ in range(_MAX_ROUNDS):
        before, factors = (
            graph.parameters,
            aiding.factors(graph, has_ranges=True) | {"rig prior": prior.factor()},
        )
        solution = _round(graph, settings, factors)
        residuals = _residuals(graph, solution)
        covariance = solution.equations.covariance(solution.state.parameter_columns())
        graph.learn_noise(solution)
        graph.drop_outliers(solution)
        moved = np.abs(graph.parameters - before) > _CONVERGED_SIGMAS * np.sqrt(
            covariance.diagonal()
        )
        sigmas = prior.reported_sigmas(graph.parameters, covariance, graph.misfit)
        if not moved[layout.RIG].any() and not prior.choose(
            graph.parameters, covariance, graph.misfit
        ):
            converged = True
            break
    rig = RigEstimate(graph.parameters[layout.RIG], *sigmas, aids=aiding.in_use)
    return RigAdjustment(rig, residuals, converged, left_out(aiding))


def misaligned_imu(graph: Graph, aiding: Aiding, settings: Settings) -> tuple[Array, float] | None:
    """The rotation and clock that bring back an IMU which was too far off to be used."""
    given = settings.calibration
    wanted = aiding.gates["gyro"].contradicts and given.imu_rotation and given.imu_clock
    return align_imu(graph.pose_buffer, aiding.imu) if wanted else None


def residuals_as_stated(graph: Graph, settings: Settings) -> Residuals:
    """What the best track leaves when the rig is held as stated. The graph is not changed."""
    held = replace(graph, parameters=np.zeros(layout.COUNT), landmarks=graph.landmarks.copy())
    held.twists = graph.twists[:0]  # no factor here needs them
    for _ in range(2):
        prior = ParameterPrior(held.parameters, np.zeros(layout.COUNT))
        solution = _round(held, settings, {"rig prior": prior})
    return _residuals(held, solution)


def _round(graph: Graph, settings: Settings, others: dict[str, Factor]) -> Solution:
    associate_dive(graph, settings.odometry.range_noise, settings.odometry.keyframes)
    factors = graph.factors() | others
    factors["range damping"] = RangeDamping()
    factors["gauge"] = Gauge(0 if len(graph.ranges) else len(graph.poses))
    solution = solve(graph.state(), factors, _TOLERANCE * len(graph.landmarks), _STEPS_PER_ROUND)
    graph.adopt(solution)
    return solution


def _residuals(graph: Graph, solution: Solution) -> Residuals:
    seen, ranges = graph.observations, graph.ranges
    sigmas = np.hypot(seen["sigma"], graph.image_noise)
    return Residuals(
        seen["seen"],
        solution.factors["reprojection"].residuals * sigmas[:, None],
        ranges["time"] - graph.keyframes[0].time,
        (ranges["point"] - ranges["origin"])[:, 1],
        solution.factors["sonar range"].residuals[:, 0] * ranges["sigma"] * graph.range_noise,
    )


def align_imu(track: PoseBuffer, imu: ImuBuffer) -> tuple[Array, float] | None:
    """The rotation vector and clock correction, if they fit plainly and the stated ones do not."""
    starts = track.times[track.times < track.times[-1] - _SPAN]
    starts = starts[:: 1 + len(starts) // _MOST_TURNS]
    if len(starts) < _MIN_TURNS or not imu:
        return None
    first, second = (track.at(times)[:, :3, :3] for times in (starts, starts + _SPAN))
    camera_turns = rotation_to_vector(first.transpose(0, 2, 1) @ second)
    fits = [_fit(camera_turns, imu.turns(starts - clock, _SPAN)) for clock in _CLOCKS]
    best = int(np.argmin([left for left, _, _ in fits]))
    left, _, rotation = fits[best]
    if not left < min(_UNEXPLAINED, _CLEARLY_BETTER * fits[len(fits) // 2][1]):
        return None
    return rotation_to_vector(rotation), float(_CLOCKS[best])


def _fit(camera_turns: Array, turns: Array) -> tuple[float, float, Array]:
    """The share of the variance left by the best rotation and by none, and that rotation."""
    known = np.isfinite(turns[:, 0, 0])
    if known.mean() < 0.5:
        return np.inf, np.inf, np.eye(3)
    camera_turns, gyro_turns = camera_turns[known], rotation_to_vector(turns[known])
    camera_turns, gyro_turns = (
        camera_turns - camera_turns.mean(axis=0),
        gyro_turns - gyro_turns.mean(axis=0),
    )  # the mean holds the bias
    left, spreads, right = np.linalg.svd(camera_turns.T @ gyro_turns)
    if not spreads[1] > _SECOND_AXIS * spreads[0]:
        return np.inf, np.inf, np.eye(3)
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    best, stated = (
        ((camera_turns - one) ** 2).sum() / (camera_turns**2).sum()
        for one in (gyro_turns @ rotation.T, gyro_turns)
    )
    return float(best), float(stated), rotation
