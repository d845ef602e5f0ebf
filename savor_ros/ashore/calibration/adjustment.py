"""Bundle adjustment of a whole dive, with its ranges matched anew as the rig is found."""

from dataclasses import dataclass, replace

import numpy as np

from savor_ros.ashore.calibration.imu_alignment import align_imu
from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import Gauge, ParameterPrior, RangeDamping
from savor_ros.core.geometry import Array
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.solver import Solution, solve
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


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of the image observations and of the sonar ranges, with a row for each."""

    seen: Array  # (M, 2) on the unit image plane
    image: Array  # (M, 2) on that plane
    times: Array  # of the ranges, since the first keyframe
    across: Array  # how far each return lies to port of the sonar
    range: Array  # from the landmark to the swept surface


@dataclass(frozen=True, eq=False)
class RigAdjustment:
    """The corrections that one adjustment found, and how well they fit."""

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
        before = graph.parameters
        factors = aiding.factors(graph, has_ranges=True) | {"rig prior": prior.factor()}
        solution = _round(graph, settings, factors)
        residuals = _residuals(graph, solution)
        covariance = solution.equations.covariance(solution.state.parameter_columns())
        graph.learn_noise(solution)
        graph.drop_outliers(solution)
        least_move = _CONVERGED_SIGMAS * np.sqrt(covariance.diagonal())
        has_moved = (np.abs(graph.parameters - before) > least_move)[layout.RIG].any()
        sigmas = prior.reported_sigmas(graph.parameters, covariance, graph.misfit)
        if not has_moved and not prior.choose(graph.parameters, covariance, graph.misfit):
            converged = True
            break
    rig = RigEstimate(graph.parameters[layout.RIG], *sigmas, aids=aiding.in_use)
    return RigAdjustment(rig, residuals, converged, left_out(aiding))


def misaligned_imu(graph: Graph, aiding: Aiding, settings: Settings) -> tuple[Array, float] | None:
    """The corrections of rotation and clock for an IMU that was too far off to be used."""
    given = settings.calibration
    wanted = aiding.gates["gyro"].contradicts and given.imu_rotation and given.imu_clock
    return align_imu(graph.pose_buffer, aiding.imu) if wanted else None


def residuals_as_stated(graph: Graph, settings: Settings) -> Residuals:
    """The residuals of the best track when the rig is held as stated. The graph stays as it is."""
    held = replace(graph, parameters=np.zeros(layout.COUNT), landmarks=graph.landmarks.copy())
    held.twists = graph.twists[:0]  # no factor here needs them
    for _ in range(2):
        prior = ParameterPrior(held.parameters, np.zeros(layout.COUNT))
        solution = _round(held, settings, {"rig prior": prior})
    return _residuals(held, solution)


def _round(graph: Graph, settings: Settings, others: dict[str, Factor]) -> Solution:
    """Match the ranges to the landmarks again, and take a few steps of the solver."""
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
