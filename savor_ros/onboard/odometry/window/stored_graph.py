"""Makes a graph again from the keyframes that a window has logged."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from savor_ros.core.factors import parameters as layout
from savor_ros.core.factors.priors import RANGE_GUESS_SIGMA
from savor_ros.core.geometry import Array, pose_from_vector, transform
from savor_ros.core.keyframes import KeyframeTables, converted
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.core.rig import Lens
from savor_ros.onboard.odometry.pings import Returns
from savor_ros.onboard.odometry.window.graph import LANDMARK, OBSERVATION, RANGE, Graph, Keyframe


def graph_of(tables: KeyframeTables, parameters: Array, starts: Mapping[float, Array]) -> Graph:
    """The graph of these keyframes, with no twists.

    Each unbroken run of them starts at the pose of the base that `starts` has for its first time.
    """
    records = tables.keyframes
    times, last = records["time"], records[-1]
    is_first = np.append(True, records["next_time"][:-1] != times[1:])
    track, bases = _track(tables, is_first, starts)
    poses = bases @ records["base_from_camera"]

    seen = tables.observations[np.isin(tables.observations["keyframe"], times)]
    observations = converted(seen, OBSERVATION)
    observations["keyframe"] = times.searchsorted(seen["keyframe"])
    ids, newest = np.unique(seen["id"][::-1], return_index=True)
    newest, landmarks = len(seen) - 1 - newest, np.zeros(len(ids), LANDMARK)
    landmarks["id"], landmarks["depth_sigma"] = ids, RANGE_GUESS_SIGMA
    landmarks["point"] = transform(poses[observations["keyframe"][newest]], seen["point"][newest])

    found = tables.ranges[np.isin(tables.ranges["keyframe"], times[1:])]
    found = found[np.isin(found["id"], ids)][::-1]  # a match that was made again comes later
    keyframes = times.searchsorted(found["keyframe"])
    once = np.unique(found["id"] * len(times) + keyframes, return_index=True)[1]
    ranges = converted(found[once], RANGE)
    ranges["keyframe"] = keyframes[once]

    states = zip(records, np.append(np.nan, times[:-1]), is_first, strict=True)
    graph = Graph(
        [
            Keyframe(one["time"], one["base_from_camera"], [], one["travel"], since, is_blind)
            for one, since, is_blind in states
        ],
        poses,
        track,
        parameters,
        float(last["stated"][layout.READOUT][0]),
        Lens(*last["stated"][layout.LENS].tolist()),
        landmarks,
        observations,
        ranges,
        image_noise=float(np.median(records["image_noise"])),
        range_noise=float(np.median(records["range_noise"])),
        shading_bias=float(last["shading_bias"]),
    )
    graph.keep_landmarks(graph.counts(observations) > 1)
    return graph


def as_tracked(graph: Graph, sweeps: Mapping[float, list[Returns]], footprint: float) -> Graph:
    """The graph with what the tables leave out: its twists, and each keyframe's raw pings."""
    return replace(
        graph,
        keyframes=[replace(one, pings=sweeps.get(one.time, [])) for one in graph.keyframes],
        twists=graph.pose_buffer.twists(graph.times),
        footprint=footprint,
    )


def _track(
    tables: KeyframeTables, is_first: Array, starts: Mapping[float, Array]
) -> tuple[PoseBuffer, Array]:
    """The base's poses at all the images, and those at the keyframes."""
    times = tables.keyframes["time"]
    stored = tables.poses[np.isin(tables.poses["keyframe"], times[:-1])]
    before_each = np.split(stored, stored["keyframe"].searchsorted(times[:-1]))
    stamps, parts = [], []
    for time, begins_run, rows in zip(times.tolist(), is_first, before_each, strict=True):
        if begins_run:
            stamps.append(np.array([time]))
            parts.append(starts[time][None])
        else:
            stamps.append(rows["time"])
            parts.append(parts[-1][-1] @ pose_from_vector(rows["motion"].astype(float)))
    track = PoseBuffer(np.concatenate(stamps), np.concatenate(parts))
    return track, np.array([part[-1] for part in parts])
