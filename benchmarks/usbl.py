"""The error of a dive that a USBL or an INS places as it goes, with no alignment.

The sensors are the simulator's, and the odometry is its drifting model, so nothing is rendered.
`endurance` gives the time of a solve and the size of its tables on a dive of five hours.
`turbot` replays a real AUV's DVL and USBL, from that folder of `--surveys DIR`.
"""

import argparse
import heapq
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from benchmarks.tables import print_table
from savor_ros.ashore.importing.fixes import read_fixes
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, make_pose
from savor_ros.core.positioning.alignment import as_complex
from savor_ros.core.positioning.bounds import bounds_95
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.navigation.navigator import Navigator
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.drifting_odometry import drifting_odometry
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.scenario import Scenario

_USUAL = Scenario(camera_rate=2, sensors="mbes,usbl")
CASES = {
    "USBL, 375 m": _USUAL,
    "USBL, 70 m": replace(_USUAL, length=70),
    "USBL every 10 s, 8 s late": replace(_USUAL, usbl_period=10, usbl_delay=8),
    "INS, a 5 m jump and a 60 s gap": replace(
        _USUAL, sensors="mbes,ins", ins_jumps="400+5", ins_gaps="150+60"
    ),
}


def arrivals(dive: Dive) -> Iterator[tuple[int, str, object]]:
    sensor = dive.scenario.fitted[-1]
    delay_ns = round(dive.scenario.usbl_delay * 1e9) * (sensor == "usbl")
    fixes = ((one.stamp_ns + delay_ns, sensor, one) for one in dive.stream(sensor))
    poses = ((one.stamp_ns, "", one) for one in drifting_odometry(dive))
    return heapq.merge(fixes, poses, key=lambda arrival: arrival[0])


def in_truth(navigator: Navigator, position: Array) -> Array:
    """From `map`, whose origin is the navigator's choice."""
    if (origin := navigator.origin) is None:
        return position
    at = origin.moved(position[:2])
    return np.append(ORIGIN.east_north(at.latitude_deg, at.longitude_deg), position[2])


def survey(scenario: Scenario, is_live: bool = True) -> dict[str, Array]:
    dive, navigator = Dive(scenario), Navigator(load_settings())
    estimates, live, bounds, solves = [], [], [], []
    for _, sensor, item in arrivals(dive):
        if not isinstance(item, Estimate):
            navigator.add(item, dive.rig.mounts.get(sensor, np.eye(4)))  # type: ignore[arg-type]
            continue
        navigator.add_visual(item, np.eye(4))
        estimates += navigator.step()
        if is_live and navigator.positioner.is_due:
            start = time.process_time()
            navigator.follow_fixes()
            solves.append(time.process_time() - start)
        if navigator.is_placed:
            moved = navigator.in_map(item)
            true = dive.pose_at(item.stamp_ns)[:3, 3]
            live.append(in_truth(navigator, moved.odom_from_base[:3, 3]) - true)
            bounds.append(bounds_95(moved.pose_covariance[None, :3, :3])[0, 0])
    start = time.process_time()
    navigator.step(final=True)
    last_solve = time.process_time() - start
    times = np.array([one.time for one in estimates])
    poses = navigator.corrections().at(times) @ [one.odom_from_base for one in estimates]
    true = dive.pose_at([one.stamp_ns for one in estimates])[:, :3, 3]
    errors = np.reshape(live, (-1, 3))
    return {
        "live": np.linalg.norm(errors, axis=1),
        "inside": np.hypot(errors[:, 0], errors[:, 1]) < bounds,
        "end": np.linalg.norm([in_truth(navigator, p) for p in poses[:, :3, 3]] - true, axis=1),
        "solves": np.array(solves),
        "last solve": np.array([last_solve]),
        "share": np.array([sum(solves) / dive.duration]),
        "bytes": np.array([sum(table.nbytes for table in navigator.positioner.state().values())]),
    }


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def turbot(directory: Path) -> None:
    """The reference is a stereo SLAM in a frame of its own, so each track is aligned rigidly."""
    truth, fixes = read_tum(directory / "truth.tum"), read_fixes(directory / "fixes.csv").records
    positions = median_filter(np.column_stack([fixes["place"], -fixes["depth"]]), (5, 1))
    tracks = {
        "A five-point median of the fixes": Trajectory(
            fixes["time"], make_pose(translation=positions)
        ),
        "The preset `dvl`": replay(directory / "bag", load_settings("dvl")).trajectory,
    }

    def row(name: str) -> tuple[str, float, float]:
        own, true = tracks[name].at(truth.times)[:, :3, 3], truth.positions
        own, true = own - own.mean(axis=0), true - true.mean(axis=0)
        errors = Rotation.align_vectors(true, own)[0].apply(own) - true
        own, true = as_complex(own), as_complex(true)
        turn = np.exp(1j * np.angle(np.vdot(own, true)))
        return name, _rms(np.hypot(*errors.T[:2])), _rms(abs(turn * own - true))

    header = "Track", "Aligned in space", "Aligned in the plane"
    print_table("`turbot`, real: horizontal RMS error (m)", header, map(row, tracks))


def placed_live(seeds: int) -> None:
    def row(name: str) -> tuple[str, ...]:
        runs = [survey(replace(CASES[name], seed=seed)) for seed in range(1, seeds + 1)]
        of = {key: np.concatenate([run[key] for run in runs]) for key in runs[0]}
        return (
            name,
            f"{_rms(of['live']):.2f} m",
            f"{100 * of['inside'].mean():.0f} %",
            f"{_rms(of['end']):.2f} m",
            f"{100 * of['share'].mean():.1f} %",
            f"{of['solves'].max():.2f} s",
        )

    header = "Live, RMS", "In its 95 % bound", "At the end, RMS", "Of a core", "Longest solve"
    print_table("Dives placed as they go (simulated)", ("Case", *header), map(row, CASES))


def endurance() -> None:
    for length in (1260, 12_600):
        run = survey(replace(_USUAL, length=length, camera_rate=1), is_live=False)
        print(
            f"{length} m: {_rms(run['end']):.2f} m RMS at the end, a last solve of "
            f"{run['last solve'][0]:.2f} s, {run['bytes'][0] / 1e3:.0f} kB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "which", nargs="?", choices=("errors", "endurance", "turbot"), default="errors"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--surveys", type=Path)
    args = parser.parse_args()
    if args.which == "errors":
        placed_live(args.seeds)
    elif args.which == "endurance":
        endurance()
    elif args.surveys is None:
        parser.error("turbot needs --surveys DIR")
    else:
        turbot(args.surveys / "turbot")


if __name__ == "__main__":
    main()
