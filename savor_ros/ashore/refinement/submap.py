"""Bundle adjustment of a few dozen keyframes, condensed into factors of the dive's pose graph.

The rig is held while they are solved. The normal equations then give, for each step between two
nodes, its covariance and its derivative by the rig; and the keyframes' information on the rig.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import Gauge, ParameterPrior, PosePrior, RangeDamping
from savor_ros.core.factors.relative_pose import relative_pose_jacobian
from savor_ros.core.geometry import Array, invert, skew
from savor_ros.core.keyframes import KeyframeTables
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.marginalisation import Gaussian
from savor_ros.core.optimization.solver import solve
from savor_ros.core.optimization.state import pose_columns
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.onboard.odometry.window.aid_factors import aid_factors, measured_rows, steady_factors
from savor_ros.onboard.odometry.window.graph import Graph
from savor_ros.onboard.odometry.window.stored_graph import graph_of

# Clocks and a gyro's bias wander, so each submap finds its own. The sigmas are about the values
# that the odometry had at its end.
TIME_VARYING = np.r_[layout.SONAR_CLOCK, layout.IMU_CLOCK, layout.GYRO_BIAS]
_VARIATION_SIGMAS = np.array([0.01, 0.01, 1e-3, 1e-3, 1e-3])
_TOLERANCE = 0.02  # squared sigmas a landmark
_LEAST_RANGES = 10  # with fewer, the scale stays the odometry's
_UNRANGED_SCALE = 0.05  # and has this sigma in each step
_FIRST_POSE = np.full(6, 1e-6)


@dataclass(frozen=True, eq=False)
class Submap:
    """What one bundle adjustment gives to the dive's pose graph."""

    track: PoseBuffer  # of the base, in a frame of its own, over the keyframes that count
    node_times: Array
    covariances: Array  # (N − 1, 6, 6) of the steps between the nodes, with the rig held
    by_parameters: Array  # (N − 1, 6, P)
    rig: Gaussian  # over the steps of the parameters
    parameters: Array  # the rig as held, and the varying ones as found
    misfit: float


def adjust_submap(
    tables: KeyframeTables, nodes: Array, parameters: Array, is_free: Array, is_steady: bool
) -> Submap:
    """Adjust these keyframes, and condense the result into steps between the nodes.

    `nodes` are rows of the keyframes. Keyframes before the first node and after the last are only a
    margin. `is_free` says which parameters the dive's settings let change.
    """
    records, parameters = tables.keyframes, parameters[: layout.COUNT].copy()
    parameters[TIME_VARYING] = records["parameters"][-1, TIME_VARYING]
    graph = graph_of(tables, parameters, {records["time"][0]: np.eye(4)})
    readings = records["reading"]
    everywhere, measured = np.ones(len(records), bool), measured_rows(readings)
    has_next = np.arange(len(records)) < len(records) - 1
    sigmas = np.zeros(layout.COUNT)
    sigmas[TIME_VARYING] = _VARIATION_SIGMAS * is_free[TIME_VARYING]
    prior, is_ranged = ParameterPrior(graph.parameters, sigmas), len(graph.ranges) >= _LEAST_RANGES

    def factors() -> dict[str, Factor]:
        """The vertical is left to the pose graph, since it holds over the whole dive."""
        own = aid_factors(graph, readings, {n: measured[n] & has_next for n in ("gyro", "dvl")})
        if is_steady:
            own["steady tilt"] = steady_factors(graph, everywhere, everywhere[1:])["steady tilt"]
        gauge: dict[str, Factor] = {
            "gauge": Gauge(0 if is_ranged else len(records)),
            "first": PosePrior(graph.poses[0], _FIRST_POSE),
        }
        return graph.factors() | own | gauge

    for _ in range(2):
        damped = factors() | {"prior": prior, "range damping": RangeDamping()}
        solution = solve(graph.state(), damped, _TOLERANCE * len(graph.landmarks))
        graph.adopt(solution)
        graph.learn_noise(solution)
        graph.drop_outliers(solution)

    varying = np.full(layout.COUNT, np.inf)
    varying[TIME_VARYING] = sigmas[TIME_VARYING]
    whole = Gaussian.of(graph.state(), [*factors().values(), ParameterPrior(prior.means, varying)])
    steps = _steps_by_poses(graph, nodes)
    covariances, by_parameters, rig = _condensed(whole, steps)
    times, track = graph.times[nodes], graph.pose_buffer
    if not is_ranged:
        moves = (invert(track.at(times[:-1])) @ track.at(times[1:]))[:, :3, 3]
        covariances[:, :3, :3] += _UNRANGED_SCALE**2 * moves[:, :, None] * moves[:, None]
    share = (nodes[-1] - nodes[0]) / (len(graph.keyframes) - 1)  # a margin is another's to count
    return Submap(
        track[(track.times >= times[0]) & (track.times <= times[-1])],
        times,
        covariances,
        by_parameters,
        Gaussian(share * rig.information, share * rig.gradient),
        graph.parameters,
        graph.misfit,
    )


def _steps_by_poses(graph: Graph, nodes: Array) -> Array:
    """The derivatives (N − 1, 6, 6K) of the base's steps between nodes, by the cameras' poses."""
    cameras = graph.poses[nodes]
    bases = cameras @ graph.camera_from_base[nodes]
    base_by_camera = np.tile(np.eye(6), (len(nodes), 1, 1))
    base_by_camera[:, :3, 3:] = -skew(bases[:, :3, 3] - cameras[:, :3, 3])
    by_bases = relative_pose_jacobian(bases[:-1], bases[1:])
    jacobian = np.zeros((len(nodes) - 1, 6, 6 * len(graph.poses)))
    for step, by_pair in enumerate(by_bases):
        for end, by_base in enumerate(np.hsplit(by_pair, 2), step):
            jacobian[step][:, pose_columns(nodes[end])] = by_base @ base_by_camera[end]
    return jacobian


def _condensed(whole: Gaussian, steps: Array) -> tuple[Array, Array, Gaussian]:
    """The poses and the varying parameters are marginalised, by the Schur complement."""
    first = steps.shape[2]
    own = np.append(np.arange(first), first + TIME_VARYING)
    block, coupling = whole.information[np.ix_(own, own)], whole.information[own, first:].copy()
    coupling[:, TIME_VARYING] = 0.0
    factored = cho_factor(block)
    by_rig = -cho_solve(factored, coupling)
    rows = np.pad(steps, ((0, 0), (0, 0), (0, len(TIME_VARYING))))
    spread = cho_solve(factored, rows.reshape(-1, len(own)).T).T.reshape(rows.shape)

    information = whole.information[first:, first:] + coupling.T @ by_rig
    gradient = whole.gradient[first:] + by_rig.T @ whole.gradient[own]
    information[TIME_VARYING] = information[:, TIME_VARYING] = gradient[TIME_VARYING] = 0.0
    return rows @ spread.swapaxes(1, 2), rows @ by_rig, Gaussian(information, gradient)
