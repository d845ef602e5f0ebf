"""Acoustic structure from motion: Huang and Kaess's Table II, and association on the ladder.

About four minutes on one core. All data are simulated.
"""

import argparse
import time
from collections.abc import Iterable
from dataclasses import astuple, dataclass, replace

import numpy as np

from benchmarks.tables import print_table
from savor_ros.cli.progress import progress
from savor_ros.core.fan import to_polar
from savor_ros.core.geometry import Array, invert, pose_from_vector, transform
from savor_ros.core.measurements import SonarScan
from savor_ros.core.settings import Settings
from savor_ros.papers.structure.mapper import StructureMapper, WindowObservations
from savor_ros.papers.structure.reconstruct import reconstruct
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.point_targets import MOTIONS, NOISE, draw_trial, motion_poses
from savor_ros.simulation.scenario import LADDER

_PUBLISHED = dict(zip(MOTIONS, (0.109, 0.155, 0.227, 0.943, 1.055), strict=True))
_ON_SPOT = 3.0  # cells


def table_two(motion: str, trials: int) -> list[object]:
    rng, poses = np.random.default_rng(2015), motion_poses(motion)
    rows = []
    for _ in progress(range(trials), motion):
        trial = draw_trial(poses, rng)
        marks = reconstruct(trial.odometry, trial.observations, NOISE).landmarks
        errors = marks.points - trial.points
        misled = np.abs(errors[:, 2]) > 4 * marks.sigmas[:, 2]
        rows.append([np.linalg.norm(errors, axis=1), ~marks.is_fixed, misled])
    distances, flagged, misled = np.hstack(rows)
    figures = distances.mean(), distances.std(), 100 * flagged.mean(), int(misled.sum())
    return [motion, _PUBLISHED[motion], *figures]


@dataclass(frozen=True)
class LadderScore:
    used: float  # the fraction of the spots that were given to a landmark
    correct: float  # and the fraction of those that came from its joint
    landmarks: int
    joints: int  # that have a landmark
    mean_error: float  # the odometry's drift is part of it
    worst_error: float
    load: float  # CPU time over the dive's


def map_ladder(dive: Dive, scans: Iterable[SonarScan], drift: float = 1.0) -> LadderScore:
    """The odometry drifts as the default settings say, times `drift`."""
    settings, rng = Settings(), np.random.default_rng(dive.scenario.seed)
    walk = settings.structure.position_walk, np.radians(settings.structure.attitude_walk_deg)
    walk_a_scan = drift * np.repeat(walk, 3) / np.sqrt(dive.scenario.sonar_rate)
    mapper, seconds = StructureMapper(settings), 0.0
    odom_from_world, fans, windows = np.eye(4), {}, []
    for scan in scans:
        pose = dive.pose_at(scan.stamp_ns)
        slip = pose_from_vector(rng.normal(size=6) * walk_a_scan)
        odom_from_world = odom_from_world @ pose @ slip @ invert(pose)
        fans[scan.time] = pose @ dive.rig.mounts["sonar"] @ scan.sensor_from_fan
        start = time.process_time()
        mapper.add_pose(scan.time, odom_from_world @ pose)
        mapper.add_scan(scan, dive.rig.mounts["sonar"])
        if sightings := mapper.step():
            windows.append(sightings)
        seconds += time.process_time() - start

    marks, joints = mapper.landmarks, dive.scene.ladder_features
    sources: dict[int, dict[object, int]] = {mark: {} for mark in marks.ids}
    for window in windows:  # they overlap, and a spot counts once for each id that it is given
        seen, true = window.observations, _true_joints(window, fans, joints, scan)
        for view, mark, value, joint in zip(seen.views, seen.ids, seen.values, true, strict=True):
            sources[mark][window.times[view], tuple(value)] = joint
    tallies = np.array(
        [np.bincount(list(spots.values()), minlength=len(joints) + 1) for spots in sources.values()]
    )
    meant = tallies[:, :-1].argmax(axis=1)  # a landmark stands for the joint that most spots are of
    errors = np.linalg.norm(marks.points - joints[meant], axis=1)
    return LadderScore(
        used=len({spot for spots in sources.values() for spot in spots}) / mapper.counts["spots"],
        correct=tallies[:, :-1].max(axis=1).sum() / tallies.sum(),
        landmarks=len(meant),
        joints=len(set(meant)),
        mean_error=errors.mean(),
        worst_error=errors.max(),
        load=seconds / dive.duration,
    )


def _true_joints(
    window: WindowObservations, fans: dict[float, Array], joints: Array, scan: SonarScan
) -> Array:
    """The joint in the beam nearest to each observation; where none is near, their number."""
    seen = window.observations
    poses = np.array([fans[time] for time in window.times])[seen.views]
    polar = to_polar(transform(invert(poses)[:, None], joints))
    cell = scan.ranges[1] - scan.ranges[0], scan.bearings[1] - scan.bearings[0]
    gaps = np.linalg.norm((polar[..., :2] - seen.values[:, None]) / cell, axis=2)
    gaps[np.abs(polar[..., 2]) > scan.aperture / 2] = np.inf
    return np.where(gaps.min(axis=1) < _ON_SPOT, gaps.argmin(axis=1), len(joints))


def ladder_rows(seed: int) -> Iterable[list[object]]:
    dive = Dive(replace(LADDER, seed=seed))
    scans = list(progress(dive.stream("sonar"), f"ladder {seed}", unit="scans"))
    for odometry, drift in {"exact": 0.0, "drifting": 1.0}.items():
        score = map_ladder(dive, scans, drift)
        yield [seed, odometry, 100 * score.used, 100 * score.correct, *astuple(score)[2:]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 5, 6], help="of the ladder")
    args = parser.parse_args()
    if args.trials:
        print_table(
            f"Table II, {args.trials} trials of 15 landmarks",
            ["Motion", "Paper (m)", "Mean error (m)", "σ (m)", "Flagged (%)", "Heights beyond 4σ"],
            [table_two(motion, args.trials) for motion in MOTIONS],
        )
    header = ["Seed", "Odometry", "Spots used (%)", "Correct (%)", "Landmarks", "Joints"]
    print_table(
        "Automatic association on the ladder",
        [*header, "Mean error (m)", "Worst (m)", "CPU over real time"],
        [row for seed in args.seeds for row in ladder_rows(seed)],
    )


if __name__ == "__main__":
    main()
