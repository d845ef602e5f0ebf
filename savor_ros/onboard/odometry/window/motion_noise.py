"""The noise of the motion prior, learnt from how unsteadily the vehicle has moved."""

import numpy as np

from savor_ros.core.factors.motion import ANGULAR, LINEAR, MotionPrior, decay, process_noise
from savor_ros.core.factors.relative_pose import whitening
from savor_ros.core.geometry import Array, invert, pose_to_vector
from savor_ros.core.optimization.factor import Factor
from savor_ros.onboard.odometry.motion_model import MAX_GAP, UNKNOWN_TWIST
from savor_ros.onboard.odometry.window.graph import Graph, pairs_from

# Both are random walks of a twist's six parts in one second, in m/s and rad/s. The first allows a
# manoeuvre that begins unseen: a quarter turn in ten seconds is within three of its sigmas.
_MANOEUVRES = np.array([0.02, 0.015, 0.015, 0.004, 0.004, 0.07])
_FIRST_WALKS = np.array([0.1, 0.1, 0.3, 0.1, 0.1, 0.05])  # before any is seen; it may be diving
_FIRST_WEIGHT = 0.1  # s of data that this guess is worth
_MEMORY = 20.0  # s
# In variance. A sway is smooth, so over several seconds it adds more than one second foretells.
_SMOOTH_MOTION = 3.0
_MIN_SPAN = 1e-3  # s; the noise of a shorter link would be lost in rounding


class MotionNoise:
    """Holds the running variance of the change of the twist from one link to the next."""

    def __init__(self) -> None:
        self._variances, self._seconds = _FIRST_WALKS**2, 0.0

    def learn(self, graph: Graph) -> None:
        """Take the graph's two newest links, if the camera has measured both."""
        if len(graph.poses) < 3 or graph.is_blind[-2:].any() or not graph.is_joined[-2:].all():
            return
        bases, spans = graph.poses[-3:] @ graph.camera_from_base[-3:], np.diff(graph.times[-3:])
        before, after = pose_to_vector(invert(bases[:-1]) @ bases[1:]) / spans[:, None]
        seconds = spans.mean()
        variances = _SMOOTH_MOTION * (after - decay(seconds)[0] * before) ** 2 / seconds
        self._seconds = min(self._seconds + seconds, _MEMORY)
        share = min(seconds / (self._seconds + _FIRST_WEIGHT), 1.0)
        self._variances = self._variances + share * (variances - self._variances)

    def factors(self, graph: Graph, linear: Array, angular: Array) -> dict[str, Factor]:
        """The prior's two halves, each on the links of its own mask."""
        spans = np.maximum(np.diff(graph.times), _MIN_SPAN)
        walks = np.sqrt(self._variances + _MANOEUVRES**2)
        covariances = process_noise(np.minimum(spans, MAX_GAP), walks)
        covariances[:, LINEAR, 0, 0] += graph.shift_sigmas[:, None] ** 2
        # So long a gap is likelier a step of the clock than a journey, so no motion is assumed.
        is_jump = spans > MAX_GAP
        covariances[is_jump] = np.multiply.outer(UNKNOWN_TWIST**2, np.diag([MAX_GAP**2, 1.0]))
        spans[is_jump], roots, mounts = 0.0, whitening(covariances), graph.camera_from_base
        factors: dict[str, Factor] = {}
        for name, half, mask in (("velocity", LINEAR, linear), ("rate of turn", ANGULAR, angular)):
            if len(rows := np.flatnonzero(mask)):
                pairs = pairs_from(rows)
                factors[name] = MotionPrior(
                    half, pairs, mounts[pairs], spans[rows], roots[rows, half]
                )
        return factors
