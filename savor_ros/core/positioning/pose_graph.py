"""The pose graph of a dive: nodes along the odometry, its systematic errors, loops and fixes."""

from dataclasses import dataclass, field, replace

import numpy as np

from savor_ros.core.factors import parameters as window
from savor_ros.core.factors.attitude import SteadyAttitude
from savor_ros.core.factors.position_fix import PositionFix
from savor_ros.core.factors.priors import FIXED_SIGMA, ParameterEvidence, PosePrior
from savor_ros.core.factors.relative_pose import RelativePose, whitening
from savor_ros.core.geometry import UP, Array, adjoint, invert, make_pose, rotation_between
from savor_ros.core.optimization.factor import Factor
from savor_ros.core.optimization.solver import Solution, solve
from savor_ros.core.optimization.state import State, pose_columns
from savor_ros.core.positioning import parameters as layout
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.positioning.source import Source
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory

LOOP = np.dtype(
    [
        ("times", "<f8", 2),  # then, and now
        ("then_from_now", "<f8", (4, 4)),  # between the two poses of the base
        ("covariance", "<f8", (6, 6)),  # along and about the axes of the base now
    ]
)
_FIRST_TILT = np.radians(10.0)
_NODE_TILT, _MEASURED_TILT, _TRIM = np.radians([1.0, 0.5, 2.0])
_TOLERANCE, _MAX_STEPS = 1e-3, 20  # squared sigmas
_DAMPING = 1e-10  # every node is held by a factor, and a far one's sigma may be hundreds of metres
_MOST_COVARIANCES, _NODES_AT_ONCE = 400, 20


def level_from_odom(rig: RigEstimate | None) -> Array:
    """The rotation that levels `odom`, by the vertical that the odometry has found, if any."""
    return make_pose(rotation_between(UP if rig is None or rig.up is None else rig.up, UP))


def _heights(nodes: Array, heights: Array, sigma: float) -> PositionFix:
    count = len(nodes)
    pairs, shares = nodes.repeat(2).reshape(-1, 2), np.full((count, 2), 0.5)
    weights, points = np.tile(UP / sigma, (count, 1)), np.zeros((count, 2, 3))
    return PositionFix(pairs, shares, points, heights[:, None] * UP, weights, layout.USBL_OFFSET)


@dataclass(eq=False)
class PoseGraph:
    """The nodes of a chain with their factors, solved in a world frame whose z is up.

    The chain's own frame must be level to within some degrees.
    """

    chain: Chain
    origin: Array = field(default_factory=lambda: np.zeros(layout.COUNT))  # the chain's parameters
    factors: dict[str, Factor] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # How many times its model the odometry drifts: in the plane, in height, and when blind.
        self.inflation = np.ones(3)
        self.sources: list[Source] = []
        self._wander = np.empty(0)  # of the sources, as last solved
        none = np.empty((0, 3)), np.empty(0, int)
        self.state = State(self.chain.poses, self.origin, *none)
        self.sigmas = np.zeros(layout.COUNT)  # of the parameters' prior, about zero; 0 holds one
        self.sigmas[layout.SCALE] = self.chain.drift.scale
        self.sigmas[layout.CURVATURE] = self.chain.drift.curvature
        self.sigmas[layout.SLANT] = self.chain.drift.slant
        self.anchor(np.zeros(3), 0.0)

    def anchor(self, position_sigmas: Array, heading_sigma: float) -> None:
        """Put a prior with these sigmas on the first node, at its present pose."""
        sigmas = np.append(position_sigmas, [_FIRST_TILT, _FIRST_TILT, heading_sigma])
        self.factors["first pose"] = PosePrior(self.state.poses[0], np.maximum(sigmas, 1e-5))

    def keep_level(self, is_measured: bool, settings: Settings) -> None:
        """Add a prior on tilt: held by an IMU or a steady vehicle, it has a bias but no drift."""
        is_measured |= settings.navigation.dvl
        if not is_measured and settings.odometry.level == "off":
            return
        poses = self.chain.poses
        level, sigmas = poses[:, :3, :3].swapaxes(1, 2), np.full(len(poses), _NODE_TILT)
        self.factors["level"] = SteadyAttitude(np.arange(len(poses)), level, sigmas)
        self.sigmas[window.TRIM] = _MEASURED_TILT if is_measured else _TRIM

    def keep_depth(self, sigma: float) -> None:
        """Add a prior on each node's height, for an odometry that takes it from pressure."""
        heights = self.chain.poses[:, 2, 3]
        self.factors["depth"] = _heights(np.arange(len(heights)), heights, sigma)

    def take_heights(self, nodes: Array, heights: Array, sigma: float) -> None:
        """Hold these nodes at their heights by pressure, in place of any other use of it."""
        self.factors.pop("depth", None)
        self.factors["pressure"] = _heights(nodes, heights, sigma)

    def move(self, new_from_old: Array) -> None:
        self.state = replace(self.state, poses=new_from_old @ self.state.poses)

    def add_loops(self, loops: Array) -> None:
        """Add records of LOOP, each as a factor between the nodes nearest to its two ends."""
        (first, then), (second, now) = (self.chain.nearest(times) for times in loops["times"].T)
        measured = then @ loops["then_from_now"] @ invert(now)
        axes = np.zeros((len(loops), 6, 6))
        axes[:, :3, :3] = axes[:, 3:, 3:] = measured[:, :3, :3]
        axes = axes @ adjoint(now)
        # The way from each pose to its node is the odometry's, and errs as a step does.
        covariances = axes @ loops["covariance"] @ axes.swapaxes(1, 2)
        covariances += np.median(self.chain.covariances, axis=0) * np.eye(6)
        if (kept := first != second).any():
            nodes, unmoved = np.column_stack([first, second])[kept], np.zeros((1, 6, layout.COUNT))
            roots, unmoved = whitening(covariances[kept]), unmoved.repeat(len(nodes), axis=0)
            self.factors["loops"] = RelativePose(
                nodes, measured[kept], roots, unmoved, self.origin, robust=True
            )

    def solve(self, tolerance: float = _TOLERANCE, max_steps: int = _MAX_STEPS) -> Solution:
        sigmas = self.sigmas.copy()
        inflation = self.inflation[[0, 0, 1, 1, 1, 0, 2]]
        if "level" in self.factors:  # then an error of height does not come from a drift of tilt
            inflation[3:5] = 1.0
        sigmas[layout.SCALE] *= inflation[0] ** 0.5
        sigmas[layout.CURVATURE] *= inflation[3:6] ** 0.5
        odometry = self.chain.factor(self.origin, inflation)
        roots, zero = 1 / np.maximum(sigmas, FIXED_SIGMA), np.zeros(layout.COUNT)
        prior = ParameterEvidence(zero, np.diag(roots), zero)
        factors = self.factors | {"odometry": odometry, "prior": prior}
        self._log_normaliser = np.log(np.append(odometry.roots.diagonal(0, 1, 2), roots)).sum()

        # The sources' wander is solved for as further parameters, behind the graph's own.
        count, steps = layout.COUNT, self.chain.step_covariances(inflation).diagonal(0, 1, 2)
        for source in self.sources:
            whites = source.white_sigmas(steps[:, :3])
            factors[source.kind.name] = fixes = source.factor(whites, count)
            self._log_normaliser -= np.log(whites[:, :2]).sum()
            self._log_normaliser -= np.log(whites[source.has_depth, 2]).sum()
            if fixes.wander is not None:
                factors[f"{source.kind.name} wander"] = fixes.wander
                count += fixes.wander.parameters.size
        if len(self._wander) != count - layout.COUNT:
            self._wander = np.zeros(count - layout.COUNT)
        start = replace(self.state, parameters=np.append(self.state.parameters, self._wander))
        self.solution = solve(start, factors, tolerance, max_steps, _DAMPING)
        own, self._wander = np.split(self.solution.state.parameters, [layout.COUNT])
        self.state = replace(self.solution.state, parameters=own)
        return self.solution

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood, by Laplace's method. It only compares `inflation`s."""
        solution = self.solution
        return self._log_normaliser - (solution.cost + solution.equations.log_determinant) / 2

    @property
    def track(self) -> Trajectory:
        return self.chain.warped(self.state.poses)

    @property
    def corrections(self) -> Trajectory:
        """The transform from the chain's frame to the graph's, at each node and each blind pose."""
        chain, track = self.chain, self.track
        rows = np.union1d(chain.nodes, np.flatnonzero(~chain.is_measured))
        return Trajectory(track.times[rows], track.poses[rows] @ invert(chain.track.poses[rows]))

    def rig_covariance(self) -> Array:
        """The covariance of the parameters that the sliding window has too."""
        columns = self.state.parameter_columns(slice(window.COUNT))
        return self.solution.equations.covariance(columns)

    def covariances(self, nodes: Array | None = None) -> tuple[Array, Array]:
        """The times and the covariances (K, 6, 6) of these nodes, or of some hundreds."""
        count = len(self.state.poses)
        if nodes is None:
            nodes = np.unique(np.linspace(0, count - 1, _MOST_COVARIANCES).round().astype(int))
        blocks = []
        for some in np.split(nodes, range(_NODES_AT_ONCE, len(nodes), _NODES_AT_ONCE)):
            joint = self.solution.equations.covariance(pose_columns(some).ravel())
            blocks.append(np.einsum("kikj->kij", joint.reshape(len(some), 6, len(some), 6)).copy())
        return self.chain.times[nodes], np.concatenate(blocks)
