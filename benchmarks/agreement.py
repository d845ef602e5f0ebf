"""How far the live nodes' track lies from the offline replay's, for one bag under each preset.

The nodes are told the topics and nothing else that a replay finds in the bag. Each dive plays in
real time: about six minutes in all, after rendering once.
"""

import argparse
import tempfile
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from copy import copy
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.ashore.replay.replay import run_plan
from savor_ros.ashore.showing import quietly
from savor_ros.cli.live import replay_live
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.onboard.configuration.parameters import load_settings, preset_names
from savor_ros.onboard.sensors.messages.roles import topic_parameter
from savor_ros.simulation.scenario import WALL, Scenario
from savor_ros.store.dive import StoredDive, Track, recorded_segments

SEABED = Scenario(
    seed=16,
    sensors="camera,mbes,imu,dvl,pressure,altimeter",
    path="lawnmower",
    length=24,
    legs=3,
    width=640,
    height=400,
    flaws="rig",
)
QUAY = replace(WALL, sensors="camera,sonar,imu", length=6, width=640, height=360)


def tracks(path: Path, settings: Settings) -> tuple[Track, Track, Mapping[str, int]]:
    """Offline and live, as handed over; and the nodes' counts."""
    with Bag(path) as bag, tempfile.TemporaryDirectory() as folder:
        survey = plan_replay(bag, settings)
        run_plan(bag, survey, Path(folder), quietly, kept=1)
        on_vehicle = copy(survey)
        topics = {topic_parameter(role): topic for role, topic in survey.topics.items()}
        on_vehicle.settings = updated(settings, topics)
        counts = replay_live(bag, on_vehicle, Path(folder))
        offline, live = (StoredDive(one).track for one in recorded_segments(Path(folder)))
    return offline, live, counts


def largest_gap(offline: Track, live: Track) -> float:
    """In metres, at the live poses' stamps and with no alignment."""
    there = offline.trajectory.at(live.trajectory.times)[:, :3, 3]
    return float(np.linalg.norm(there - live.trajectory.positions, axis=1).max())


def measure(preset: str, path: Path | None, overrides: Mapping[str, object]) -> list[object]:
    path = path or recorded(QUAY if preset == "fls" else SEABED, jobs=1) / "bag"
    offline, live, counts = tracks(path, load_settings(preset, overrides=overrides))
    dropped = sum(count for name, count in counts.items() if "dropped" in name or "lost on" in name)
    poses = f"{len(live.records)} of {len(offline.records)}"
    return [preset, offline.log_distance[-1], poses, dropped, 1000 * largest_gap(offline, live)]


def measure_apart(preset: str, path: Path | None, overrides: Mapping[str, object]) -> list[object]:
    """In a process of its own, which can load only one bag's version of a message package."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, preset, path, overrides).result()


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", default=preset_names(), choices=preset_names())
    parser.add_argument("--bag", type=Path, help="in place of the simulated dives")
    parser.add_argument("--loops", action="store_true", help="with navigation.loop_closure")
    args = parser.parse_args(argv)
    overrides = {"navigation.loop_closure": args.loops}
    header = ["Preset", "Track (m)", "Poses live", "Messages dropped", "Largest gap (mm)"]
    rows = (measure_apart(preset, args.bag, overrides) for preset in args.presets)
    print_table("Live against offline", header, rows)


if __name__ == "__main__":
    main()
