"""Restates a monocular estimate in metres.

Each feature that matches a sonar return gives a ratio of metres to visual units. `DepthRatio` pools
those ratios into one scale, and `Rescaler` applies it to the steps and the features.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate, Features, TrackingState
from savor_ros.core.geometry import Array, adjoint, invert, make_pose, transform
from savor_ros.core.settings import Settings
from savor_ros.core.settings.fls import FlsSettings
from savor_ros.onboard.odometry.motion_model import MotionModel
from savor_ros.onboard.odometry.window.graph import CONVERGED_DEPTH_SIGMA
from savor_ros.papers.fls.arcs import Arcs, Matches, match

GATE = 2.0  # sigmas from the mean ratio, beyond which a match is an outlier
_GATED_SIGMA = 0.8796  # of a unit normal distribution cut off at the gate
_MAD_SIGMA = 1.4826  # of a normal distribution, over its median absolute deviation
_MIN_SPREAD = 0.002  # of the ratio
_MEMORY_SCANS = 100
_MEMORY_DEPTHS = 0.5  # a monocular scale drifts with the distance, counted in scene depths
_MAX_SPREAD = 0.1  # ratios that scatter more do not come from one scene

MIN_MATCHES = 5  # in a scan, for its median to outvote a wrong one
_STALE = 2.0  # seconds without a match before the scale counts as only carried on
_GUESS_SIGMA = 0.5  # of a scale that no triangulated feature has confirmed
_DRIFT = 0.01  # of a monocular scale, over one scene depth


class DepthRatio:
    """The scale, estimated online from the matches of the recent scans."""

    def __init__(self, rule: str, bias: float = FlsSettings.scale_sigma) -> None:
        """`rule` is the setting `fls.ratio`. No averaging removes the relative error `bias`."""
        self._rule, self._bias = rule, bias
        self._scans: deque[tuple[float, Array]] = deque(maxlen=_MEMORY_SCANS)
        self.value = self.spread = float("nan")  # mean and sigma of one match's ratio
        self.sigma = float("nan")  # of `value`, as a fraction

    @property
    def is_known(self) -> bool:
        return self.spread < _MAX_SPREAD * self.value

    def update(self, matches: Matches, travelled: float) -> None:
        """Add a scan's matches. `travelled` is the length of the track so far, in scene depths."""
        ratios = matches.ratios
        if self._rule == "central":
            ratios = ratios[[np.abs(matches.bearings).argmin()]]
        self._scans.append((travelled, ratios))
        while self._scans[0][0] < travelled - _MEMORY_DEPTHS:
            self._scans.popleft()
        pooled = np.concatenate([ratios for _, ratios in self._scans])
        self.value, self.spread = fit_normal(pooled)
        if self._rule != "likelihood":
            self.value = float(np.median(pooled) if self._rule == "median" else pooled.mean())
        # Scans repeat the same features, so they count as one.
        matches_a_scan = len(pooled) / len(self._scans)
        self.sigma = float(np.hypot(self.spread / self.value / np.sqrt(matches_a_scan), self._bias))


def fit_normal(samples: Array) -> tuple[float, float]:
    """The most likely mean and sigma of the samples that lie within the gate of that same mean."""
    mean = float(np.median(samples))
    sigma = _MAD_SIGMA * float(np.median(np.abs(samples - mean)))
    for _ in range(5):
        inside = samples[np.abs(samples - mean) <= GATE * max(sigma, _MIN_SPREAD * mean)]
        mean, sigma = float(inside.mean()), float(inside.std()) / _GATED_SIGMA
    return mean, max(sigma, _MIN_SPREAD * mean)


class Rescaler:
    """Scales each monocular step by the depth ratio, and chains the steps.

    The monocular estimates are of a frame with the axes of `base_link`, at the camera: a lever arm
    in metres has no place in a track of unknown scale.
    """

    def __init__(self, settings: Settings) -> None:
        self._rule, self._bias = settings.fls.ratio, settings.fls.scale_sigma
        self._motion_model = MotionModel(settings.odometry.max_coast)
        self._ratio = DepthRatio(self._rule, self._bias)
        self.scale = 1.0
        self._last: Estimate | None = None
        self._ids = np.empty(0, np.int64)  # of the features last seen
        self._mapped, self._rejected = self._ids, self._ids
        self._travelled = 0.0  # in scene depths
        self._matched_at = (-np.inf, 0.0)  # the time and `_travelled`
        self._scale_error = np.zeros(3)  # of the position, if the scale is one sigma off

    def rescale(
        self, visual: Estimate, base_from_camera: Array, arcs: Arcs | None, no_arcs: str
    ) -> Estimate:
        """The estimate in metres. If no arcs are in view, `no_arcs` gives the reason."""
        last, self._last = self._last, visual
        if last is None:
            self._motion_model.pose = visual.odom_from_base
        if last is None or visual.state is not TrackingState.TRACKING:
            return self._with_scale_error(self._motion_model.coast(visual.stamp_ns, visual.note))
        features = visual.features
        if not np.isin(features.ids, self._ids).any():  # a new start has a scale of its own
            self._ratio = DepthRatio(self._rule, self._bias)
        self._ids = features.ids

        step = invert(last.odom_from_base) @ visual.odom_from_base
        if len(features.ids):
            self._travelled += np.linalg.norm(step[:3, 3]) / abs(np.median(features.points[:, 2]))
        matches = self._measure(visual.time, features, arcs) if arcs else Matches()
        estimate = self._advance(visual, step, visual.time - last.time, base_from_camera[:3, 3])
        features = self._corrected(features, matches)
        state, note = self._state(visual.time, no_arcs or _unmatched(visual.features))
        return replace(
            estimate,
            state=state,
            note=note,
            inliers=visual.inliers,
            depth_coverage=len(matches.rows) / max(len(visual.features.ids), 1),
            features=features,
            ground=transform(estimate.odom_from_base @ base_from_camera, self._settled(features)),
        )

    def forecast(self, stamp_ns: int, note: str) -> Estimate:
        """The last motion continued to this stamp, which changes nothing for the next image."""
        return self._with_scale_error(self._motion_model.forecast(stamp_ns, note))

    def _measure(self, time: float, features: Features, arcs: Arcs) -> Matches:
        """Match the triangulated features with the arcs, and update the scale."""
        ahead = features.points[:, 2] > 0
        triangulated = np.flatnonzero(ahead & (features.depth_sigmas < CONVERGED_DEPTH_SIGMA))
        matches = match(
            arcs, features.points[triangulated], self.scale if self._ratio.is_known else None
        )
        if len(matches.rows) >= MIN_MATCHES:
            self._ratio.update(matches, self._travelled)
            if self._ratio.is_known:
                self.scale, self._matched_at = self._ratio.value, (time, self._travelled)
                return replace(matches, rows=triangulated[matches.rows])
        elif not self._ratio.is_known:
            # Until features are triangulated, the track rests on their guessed depths. Scaling
            # those to the sonar keeps its first steps close to metres.
            guessed = match(arcs, features.points[ahead]).ratios
            if len(guessed) >= MIN_MATCHES:
                self.scale = float(np.median(guessed))
        return Matches()

    def _advance(self, visual: Estimate, step: Array, seconds: float, lever: Array) -> Estimate:
        scaling = np.repeat([self.scale, 1.0], 3)
        offset, moved = make_pose(translation=lever), self.scale * step[:3, 3]
        jacobian = adjoint(offset) * scaling * seconds
        unmatched = self._travelled - self._matched_at[1]
        sigma = self._ratio.sigma + _DRIFT * unmatched if self._ratio.is_known else _GUESS_SIGMA
        self._scale_error += sigma * self._motion_model.pose[:3, :3] @ moved
        estimate = self._motion_model.advance(
            visual.stamp_ns,
            offset @ make_pose(step[:3, :3], moved) @ invert(offset),
            jacobian @ visual.twist_covariance @ jacobian.T,
        )
        velocity_error = np.r_[sigma * moved / seconds, 0, 0, 0]
        twist_covariance = estimate.twist_covariance + np.outer(velocity_error, velocity_error)
        return self._with_scale_error(replace(estimate, twist_covariance=twist_covariance))

    def _with_scale_error(self, estimate: Estimate) -> Estimate:
        """A wrong scale stretches every step alike, so its error adds up in full."""
        error = np.r_[self._scale_error, 0, 0, 0]
        covariance = estimate.pose_covariance + np.outer(error, error)
        return replace(estimate, pose_covariance=covariance)

    def _corrected(self, features: Features, matches: Matches) -> Features:
        """The features in metres. One with a match moves along its ray to it, or is rejected."""
        agrees = np.abs(matches.ratios - self.scale) <= GATE * self._ratio.spread
        scales = np.full(len(features.ids), self.scale)
        scales[matches.rows[agrees]] = matches.ratios[agrees]
        rejected = np.isin(features.ids, self._rejected)
        rejected[matches.rows] = ~agrees
        self._rejected, kept = features.ids[rejected], ~rejected
        points = features.points * scales[:, None]
        return Features(features.ids[kept], points[kept], features.depth_sigmas[kept])

    def _settled(self, features: Features) -> Array:
        """The points that have become good enough for the cloud, each given once."""
        is_settled = features.depth_sigmas < CONVERGED_DEPTH_SIGMA / 2
        new = is_settled & ~np.isin(features.ids, self._mapped) & self._ratio.is_known
        self._mapped = np.r_[self._mapped[np.isin(self._mapped, self._ids)], features.ids[new]]
        return features.points[new]

    def _state(self, time: float, cause: str) -> tuple[TrackingState, str]:
        matched = self._matched_at[0]
        if self._ratio.is_known and time - matched <= _STALE:
            return TrackingState.TRACKING, ""
        if np.isfinite(matched):
            return TrackingState.COASTING, f"{cause}; the scale is carried on"
        return TrackingState.INITIALISING, f"{cause}; the scale is not yet known"


def _unmatched(features: Features) -> str:
    """Why no feature matches, though there are arcs in view."""
    if (features.depth_sigmas < CONVERGED_DEPTH_SIGMA).sum() < MIN_MATCHES:
        return "no feature is triangulated (move sideways)"
    return "the sonar's returns do not agree with the features (check both mountings)"
