"""The live pipe tracker: its errors, what it finds where there is no pipe, and its cost.

An error is that of the pipe as seen from the vehicle, so the odometry's drift is not in it.
Recordings can be named too: directories that hold `bag` and `truth.tum`. Their true pipe is the one
that the export's method finds in their pings, placed by the true track. Where it is hidden, that is
only a guess, so the error of a prediction means little there.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

import numpy as np
import psutil
from scipy.spatial import cKDTree

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.findings.lines import trace
from savor_ros.ashore.findings.profile import measure
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.feed import Feed, Tally
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.ashore.replay.replay import replay
from savor_ros.ashore.showing import quietly
from savor_ros.cli.live import nodes_and_player
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array, invert, pose_to_vector, transform
from savor_ros.core.measurements import Ping
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.pipe.sections import find_sections
from savor_ros.onboard.pipe.track import PipeState, PipeTrack
from savor_ros.onboard.pipe.tracker import PipeTracker
from savor_ros.onboard.ros.launching.roster import NAMESPACE
from savor_ros.onboard.sensors.denoiser import Denoiser
from savor_ros.onboard.sensors.messages.header import Message, stamp_ns
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario

DIVE = Scenario(length=40, width=484, height=304, camera_rate=4, ping_rate=20, bend_radius=30)
REPLAYED = {
    "0.3 m pipe": replace(DIVE, pipe_diameter=0.3, seed=1),
    "0.6 m pipe, rig measured by tape": replace(DIVE, pipe_diameter=0.6, flaws="rig", seed=2),
    "0.9 m pipe, all flaws": replace(DIVE, flaws="all", seed=3),
    "1.2 m pipe, camera at 2 Hz": replace(DIVE, pipe_diameter=1.2, camera_rate=2, seed=4),
    "0.6 m pipe, camera stalls for 3 s": replace(DIVE, pipe_diameter=0.6, camera_gaps="10+3"),
}
_PLAIN = replace(DIVE, length=60, pipe_diameter=0.6, mattresses=False)
_BURIED = replace(_PLAIN, burials=1, burial_length=10)
_CROSSED = replace(_PLAIN, second_pipe_diameter=0.6, second_pipe_at=25)
SCENES = {
    "0.3 m pipe": replace(_PLAIN, pipe_diameter=0.3),
    "0.3 m pipe, beams 1° wide": replace(_PLAIN, pipe_diameter=0.3, beam_width_deg=1),
    "0.6 m pipe from 10 m, 10 pings a second": replace(_PLAIN, altitude=10, depth=20, ping_rate=10),
    "1.2 m pipe from 3 m": replace(_PLAIN, pipe_diameter=1.2, altitude=3),
    "Bends of 15 m radius": replace(_PLAIN, bend_radius=15),
    "Free spans and a mattress": replace(_PLAIN, spans=2, mattresses=True),
    "Burial of 10 m": _BURIED,
    "Crossing at 60°": _CROSSED,
    "Crossing at 20°": replace(_CROSSED, second_pipe_angle_deg=20),
    "Burial beside a twin 1.5 m away": replace(
        _BURIED, second_pipe_diameter=0.6, second_pipe_angle_deg=0, second_pipe_offset=1.5
    ),
    "No pipe, rough bed": replace(_PLAIN, pipe_diameter=0, bend_radius=0, relief=2),
}
_SETTINGS = load_settings(overrides={"pipe.enabled": True})
_BARE = 8.0  # m
_POSE_DELAY_NS = 150_000_000
_HEADER = (
    "Tracking (%)",
    "Predicted (%)",
    "Top, 95 % (m)",
    "Heading, 95 % (°)",
    "Worst top, tracking (m)",
    "Worst top, predicted (m)",
)


def errors(tracks: Sequence[PipeTrack], world_from_odom: Array, tops: Array) -> Array:
    """Of each track (N, 2), in metres and degrees. `tops` is the true top, as a dense line."""
    poses = world_from_odom @ np.array([track.odom_from_pipe for track in tracks])
    nearest = cKDTree(tops[:, :2]).query(poses[:, :2, 3])[1]
    tangents = np.gradient(tops, axis=0)[nearest]
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    distances = np.linalg.norm(np.cross(poses[:, :3, 3] - tops[nearest], tangents), axis=1)
    turns = np.arctan2(poses[:, 1, 0], poses[:, 0, 0]) - np.arctan2(tangents[:, 1], tangents[:, 0])
    return np.column_stack([distances, np.degrees(np.abs(np.arcsin(np.sin(turns))))])


def _figures(tracks: Sequence[PipeTrack], found: Array) -> list[object]:
    """`found` has the errors of the tracks that have a pipe."""
    states = [track.state for track in tracks]
    shares = [100 * states.count(PipeState(one)) / len(states) for one in ("tracking", "predicted")]
    is_seen = np.array([t.state is PipeState.TRACKING for t in tracks if t.has_pipe], bool)
    usual = np.percentile(found[is_seen], 95, axis=0) if is_seen.any() else [None, None]
    worst = [found[part, 0].max() if part.any() else None for part in (is_seen, ~is_seen)]
    return [*shares, *usual, *worst]


def _true_tops(dive: Dive) -> Array | None:
    if (pipe := dive.scene.pipe) is None:
        return None
    x = np.arange(-10, dive.scenario.length + 10, 0.02)
    return pipe.centre(x) + np.array([0, 0, pipe.diameter / 2])


def _surveyed_tops(bag: Path, truth: Trajectory) -> Array | None:
    with Bag(bag) as opened:
        batches = Feed(opened, plan_replay(opened, _SETTINGS)).batches(quietly)
        items = [one for batch in batches if not isinstance(batch, Tally) for one in batch]
    parts = [
        transform(truth.at([ping.time])[0] @ mount, ping.points)
        for ping, mount, *_ in items
        if isinstance(ping, Ping)
    ]
    points = np.concatenate(parts)

    def within(low: Array, high: Array) -> Array:
        return points[((points[:, :2] >= low) & (points[:, :2] < high)).all(axis=1)]

    lines = trace(find_sections(points, np.full(2, -np.inf), np.full(2, np.inf)))
    if not lines:
        return None
    pipe = measure(lines[0], within, _SETTINGS.export)
    # The export's line can pass over a dip, but the top is never above the highest ground.
    return np.column_stack([pipe.top[:, :2], np.fmin(pipe.top[:, 2], pipe.surface)])


def _replayed(directory: Path, tops: Array | None, late: float = 0.0) -> list[object]:
    """`late` is by how much the odometry's stamps trail the true clock."""
    result, truth = replay(directory / "bag", _SETTINGS), read_tum(directory / "truth.tum")
    tracks = [track for track in result.pipe_tracks if track.has_pipe]
    found = np.full((len(tracks), 2), np.inf)
    if tracks and tops is not None:
        times = np.array([track.time for track in tracks])
        estimated = PoseBuffer(
            np.array([estimate.time for estimate in result.estimates]),
            np.array([estimate.odom_from_base for estimate in result.estimates]),
        )
        found = errors(tracks, truth.at(times - late) @ invert(estimated.at(times)), tops)
    load = [100 * result.cpu_seconds[stage] / result.duration for stage in ("pipe", "odometry")]
    return [*_figures(result.pipe_tracks, found), len(result.pipe_tracks) / result.duration, *load]


def _simulated(scenario: Scenario) -> list[object]:
    dive = Dive(scenario)
    return _replayed(recorded(scenario), _true_tops(dive), dive.rig.flaws.camera_clock_error)


def on_true_poses(dive: Dive) -> Iterator[PipeTrack]:
    """No image is rendered. Each pose comes at the camera's rate, and as late as a real one."""
    tracker, denoiser = PipeTracker(_SETTINGS.pipe), Denoiser(_SETTINGS.mbes)
    stamps, known = dive.image_times_ns, 0
    poses, blank = dive.pose_at(stamps), np.zeros((6, 6))
    for ping in dive.stream("mbes"):
        while known < len(stamps) and stamps[known] + _POSE_DELAY_NS <= ping.stamp_ns:
            step = pose_to_vector(invert(poses[max(known - 1, 0)]) @ poses[known])
            twist, state = step * dive.scenario.camera_rate, TrackingState.TRACKING
            tracker.add_estimate(
                Estimate(int(stamps[known]), state, poses[known], blank, twist, blank)
            )
            known += 1
        for swath in denoiser.add(ping, ping.time):
            tracker.add_ping(swath, dive.rig.true_mounts["mbes"])
        if track := tracker.step():
            yield track


def _dives(scenario: Scenario) -> Iterator[Dive]:
    """Of each seed in turn, unless a burial leaves too little pipe to start on or to find again."""
    for seed in count(1):
        dive = Dive(replace(scenario, seed=seed))
        burials = dive.scene.pipe.burials if dive.scene.pipe else []
        if all(start > _BARE and end < scenario.length - _BARE for start, end in burials):
            yield dive


def _over_seeds(scenario: Scenario, seeds: int) -> list[object]:
    every, found, kept = [], [np.empty((0, 2))], 0
    for dive in islice(_dives(scenario), seeds):
        tracks, tops = list(on_true_poses(dive)), _true_tops(dive)
        every += tracks
        if some := [track for track in tracks if track.has_pipe]:
            wrong = np.full((len(some), 2), np.inf)
            found.append(wrong if tops is None else errors(some, np.eye(4), tops))
            is_lost = any(track.state is PipeState.LOST for track in tracks)
            is_seen = [track.state is PipeState.TRACKING for track in some]
            kept += not is_lost and found[-1][is_seen, 0].max(initial=0) < scenario.pipe_diameter
    return [
        f"{kept} of {seeds}" if scenario.pipe_diameter else None,
        *_figures(every, np.concatenate(found)),
    ]


def _live(bag_path: Path) -> list[object]:
    """A ping's delay runs from its sending until the first track that follows its swath."""
    sent: dict[int, float] = {}
    swaths: dict[int, float] = {}
    heard: list[tuple[int, float]] = []
    with Bag(bag_path) as bag, tempfile.TemporaryDirectory() as folder:
        plan = plan_replay(bag, _SETTINGS)

        def note_ping(topic: str, data: bytes) -> None:
            if topic == plan.topics["mbes"]:
                seconds, nanoseconds = np.frombuffer(data, "<i4", 2, 4).tolist()
                sent[seconds * 10**9 + nanoseconds] = time.monotonic()

        def note_track(track: Message) -> None:
            heard.append((stamp_ns(track.header), time.monotonic()))

        def note_swath(swath: Message) -> None:
            swaths[stamp_ns(swath.header)] = time.monotonic()

        with nodes_and_player(bag, plan, Path(folder)) as (nodes, player):
            from savor_ros.msg import PipeTrack as TrackMessage
            from savor_ros.msg import Swath

            player.create_subscription(Swath, f"/{NAMESPACE}/swath", note_swath, 100)
            player.create_subscription(TrackMessage, f"/{NAMESPACE}/pipe/track", note_track, 100)
            player.listen(1.0)
            names = "pipe_tracker", "sonar_visual_odometry"
            both = [psutil.Process(nodes.processes[name].pid) for name in names]
            before, start = [sum(one.cpu_times()[:2]) for one in both], time.monotonic()
            player.play(note_ping)
            used = np.subtract([sum(one.cpu_times()[:2]) for one in both], before)
            seconds = time.monotonic() - start
    stamps, times = (np.array(part) for part in zip(*heard, strict=True))
    delays = [
        times[answers][0] - sent[stamp]
        for stamp, denoised in swaths.items()
        if stamp >= stamps[0] and (answers := (stamps >= stamp) & (times > denoised)).any()
    ]
    return [len(heard) / seconds, *np.percentile(delays, (50, 95)), *(100 * used / seconds)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, nargs="*")
    parser.add_argument("--seeds", type=int, default=4, help="of each scene on true poses")
    parser.add_argument("--no-replays", action="store_true", help="leave out what needs images")
    parser.add_argument("--live", action="store_true", help="only play the recordings to the nodes")
    args = parser.parse_args()
    loads = "Tracker (% of a core)", "Odometry (% of a core)"
    if args.live:
        rows = ([one.name, *_live(one / "bag")] for one in args.recordings or [recorded(DIVE)])
        print_table("Live", ("Dive", "Rate (Hz)", "Delay (s)", "Delay, 95 % (s)", *loads), rows)
        return
    header = (*_HEADER, "Rate (Hz)", *loads)
    if args.recordings:
        rows = (
            [one.name, *_replayed(one, _surveyed_tops(one / "bag", read_tum(one / "truth.tum")))]
            for one in args.recordings
        )
        print_table("Recordings", ("Recording", *header), rows)
    if not args.no_replays:
        rows = ([name, *_simulated(scenario)] for name, scenario in REPLAYED.items())
        print_table("Replays of 40 m, in bends of 30 to 90 m (simulated)", ("Dive", *header), rows)
    if args.seeds:
        rows = ([name, *_over_seeds(scenario, args.seeds)] for name, scenario in SCENES.items())
        title = "Scenes of 60 m, on true poses (simulated)"
        print_table(title, ("Scene", "Kept to its pipe", *_HEADER), rows)


if __name__ == "__main__":
    main()
