"""Compares an estimated track with the true one."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array, invert, make_pose, rotation_to_vector, transform
from savor_ros.core.trajectory import Trajectory, log_distance

_TIME_SLACK = 0.01  # s; a pose this close to a true one is always compared
_GAP = 2.5  # an interval this many times the usual one is a gap
_MIN_GAP = 0.2  # s; a shorter interval is never a gap


@dataclass(frozen=True)
class Statistics:
    """A summary of absolute errors."""

    rmse: float
    mean: float
    median: float
    max: float

    @classmethod
    def of(cls, errors: Array) -> "Statistics":
        values = np.sqrt(np.mean(errors**2)), errors.mean(), np.median(errors), errors.max()
        return cls(*map(float, values))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """ATE, RPE and scale. Arrays have a row for each pose; an undefined figure is None."""

    times: Array
    log_distance: Array  # along the true track
    reference: Array  # the true positions
    aligned: Array  # the estimated positions, moved rigidly onto them
    along_track_errors: Array  # the distance that the estimate has run, less the true one
    truth_from_estimate: Array
    rpe_distance: float
    rpe: Statistics | None
    rpe_rotation_deg: Statistics | None
    completeness: float  # the share of the truth's time that has poses
    scale: float | None  # the size of the estimate over that of the truth
    start_to_end_ratio: float | None
    end_error: float  # when the first poses coincide; on a loop, the closing error

    @property
    def errors(self) -> Array:
        return np.linalg.norm(self.aligned - self.reference, axis=1)

    @property
    def ate(self) -> Statistics:
        return Statistics.of(self.errors)

    @property
    def path_length(self) -> float:
        return float(_path_lengths(self.reference)[-1])

    @property
    def ate_percent(self) -> float | None:
        return _ratio(100 * self.ate.rmse, self.path_length)

    def summary(self) -> dict[str, Any]:
        return {
            "poses": len(self.times),
            "path_length": self.path_length,
            "ate": asdict(self.ate),
            "ate_percent": self.ate_percent,
            "rpe_distance": self.rpe_distance,
            "rpe": self.rpe and asdict(self.rpe),
            "rpe_rotation_deg": self.rpe_rotation_deg and asdict(self.rpe_rotation_deg),
            "log_distance_error": float(self.along_track_errors[-1]),
            "end_error": self.end_error,
            "start_to_end_ratio": self.start_to_end_ratio,
            "scale": self.scale,
            "completeness": self.completeness,
        }

    def describe(self) -> str:
        ate, percent = self.ate, self.ate_percent
        share = "" if percent is None else f" ({percent:.3f} % of the path)"
        lines = {
            "compared": f"{len(self.times)} poses over {self.path_length:.2f} m",
            "ATE": f"{ate.rmse:.4f} m RMSE{share}; mean {ate.mean:.4f} m, max {ate.max:.4f} m",
        }
        if self.rpe and self.rpe_rotation_deg:
            relative = f"{self.rpe.rmse:.4f} m and {self.rpe_rotation_deg.rmse:.3f}° RMSE"
            lines["RPE"] = f"{relative} over {self.rpe_distance:g} m"
        lines["log distance"] = f"{self.along_track_errors[-1]:+.4f} m at the end"
        lines["end error"] = f"{self.end_error:.4f} m from a common start"
        if self.scale is not None:
            lines["scale"] = f"{self.scale:.4f} of the truth's"
        lines["completeness"] = f"{100 * self.completeness:.1f} %"
        return "\n".join(f"{name:14}{text}" for name, text in lines.items())


def evaluate(estimate: Trajectory, truth: Trajectory, rpe_distance: float = 1.0) -> Evaluation:
    """Compare each estimated pose with the truth, which is interpolated except across its gaps."""
    compared = _has_truth(estimate.times, truth.times)
    if compared.sum() < 2:
        raise InputError(
            f"the track ({_span(estimate)}) has {compared.sum()} poses at times that the truth "
            f"({_span(truth)}) covers, and 2 are needed; give both the same clock, in seconds"
        )
    times, poses = estimate.times[compared], estimate.poses[compared]
    true = truth.at(times)
    positions, reference = poses[:, :3, 3], true[:, :3, 3]
    true_log = log_distance(reference)
    truth_from_estimate = _alignment(poses, true)
    aligned = transform(truth_from_estimate, positions)

    ends = _segment_ends(_path_lengths(reference), rpe_distance)
    relative = _relative_errors(poses, true, ends[:-1], ends[1:])
    metres = np.linalg.norm(relative[:, :3, 3], axis=1)
    degrees = np.degrees(np.linalg.norm(rotation_to_vector(relative[:, :3, :3]), axis=1))
    centred, true_centred = (track - track.mean(axis=0) for track in (aligned, reference))
    return Evaluation(
        times,
        true_log,
        reference,
        aligned,
        log_distance(positions) - true_log,
        truth_from_estimate,
        rpe_distance,
        rpe=Statistics.of(metres) if len(metres) else None,
        rpe_rotation_deg=Statistics.of(degrees) if len(metres) else None,
        completeness=_completeness(times, truth.times),
        scale=_ratio((centred**2).sum(), (centred * true_centred).sum()),
        start_to_end_ratio=_ratio(
            _path_lengths(positions[[0, -1]])[1], _path_lengths(reference[[0, -1]])[1]
        ),
        end_error=float(np.linalg.norm(_relative_errors(poses, true, 0, -1)[:3, 3])),
    )


def _has_truth(times: Array, true_times: Array) -> Array:
    if len(true_times) < 2:
        return np.zeros(len(times), bool)
    intervals = np.diff(true_times)
    index = np.clip(np.searchsorted(true_times, times) - 1, 0, len(intervals) - 1)
    since, until = times - true_times[index], true_times[index + 1] - times
    between = (since >= 0) & (until >= 0) & (intervals[index] <= _longest_interval(intervals))
    return between | (np.minimum(np.abs(since), np.abs(until)) <= _TIME_SLACK)


def _longest_interval(intervals: Array) -> float:
    return max(_GAP * float(np.median(intervals)), _MIN_GAP)


def _completeness(times: Array, true_times: Array) -> float:
    """The share of the truth's time that has poses. Each pose before a gap covers one interval."""
    intervals = np.diff(times)
    usual = np.median(intervals)
    covered = np.where(intervals <= _longest_interval(intervals), intervals, usual).sum() + usual
    true_intervals = np.diff(true_times)
    known = true_intervals[true_intervals <= _longest_interval(true_intervals)].sum()
    return min(float(covered / known), 1.0)


def _alignment(poses: Array, true: Array) -> Array:
    """The rigid motion that brings the positions closest, after Kabsch and Umeyama.

    Positions on a straight line leave the roll about it free; the attitudes then settle it.
    """
    centre, true_centre = poses[:, :3, 3].mean(axis=0), true[:, :3, 3].mean(axis=0)
    moments = (true[:, :3, 3] - true_centre).T @ (poses[:, :3, 3] - centre)
    attitudes = (true[:, :3, :3] @ np.swapaxes(poses[:, :3, :3], 1, 2)).mean(axis=0)
    left, _, right = np.linalg.svd(moments + (1e-12 * np.linalg.norm(moments) + 1e-15) * attitudes)
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    return make_pose(rotation, true_centre - rotation @ centre)


def _segment_ends(lengths: Array, spacing: float) -> Array:
    """The first pose, and each next one that lies `spacing` further along."""
    ends = [0]
    while True:
        further = int(np.searchsorted(lengths, lengths[ends[-1]] + spacing))
        if further == len(lengths) or ends[-1] == len(lengths) - 1:
            return np.array(ends)
        ends.append(max(further, ends[-1] + 1))


def _relative_errors(poses: Array, true: Array, first: Array | int, second: Array | int) -> Array:
    return invert(invert(true[first]) @ true[second]) @ invert(poses[first]) @ poses[second]


def _path_lengths(positions: Array) -> Array:
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(positions, axis=0), axis=1)))


def _ratio(top: float, bottom: float) -> float | None:
    return float(top / bottom) if bottom > 1e-9 else None


def _span(trajectory: Trajectory) -> str:
    if len(trajectory) == 0:
        return "empty"
    return f"{trajectory.times[0]:.2f} to {trajectory.times[-1]:.2f} s"
