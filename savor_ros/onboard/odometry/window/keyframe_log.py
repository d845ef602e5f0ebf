"""Records each keyframe and its measurements, for `savor refine` and `savor calibrate`."""

from dataclasses import astuple

import numpy as np

from savor_ros.core import keyframes as tables
from savor_ros.core.factors import parameters as layout
from savor_ros.core.geometry import Array, invert, pose_to_vector, transform
from savor_ros.core.keyframes import KeyframeTables, converted
from savor_ros.onboard.odometry.window.aiding import Aiding
from savor_ros.onboard.odometry.window.graph import RANGE, Graph
from savor_ros.onboard.odometry.window.sonar import MULTIBEAM_BEAMS


class KeyframeLog:
    """A keyframe is complete once the next has come, and a range once it has left the window."""

    def __init__(self, aiding: Aiding) -> None:
        self._aiding = aiding
        self._window: Graph | None = None  # None until it has two keyframes
        self._parameters = np.zeros(layout.COUNT)  # as solved at the newest keyframe
        self._ranges, self._times = np.empty(0, RANGE), np.empty(0)  # of the window, then
        self._complete: list[KeyframeTables] = []

    def update(self, window: Graph) -> None:
        """Call after each keyframe has been optimised."""
        if self._window is None:
            self._ranges = window.ranges[:0]
        now = _keys(window.ranges, window.times)
        gone = ~np.isin(_keys(self._ranges, self._times), now, assume_unique=True)
        self._complete.append(
            self._tables(window, window.seen_count - 2, self._ranges.compress(gone))
        )
        self._window = window
        self._parameters, self._ranges, self._times = window.parameters, window.ranges, window.times

    def close(self) -> None:
        """Complete the last keyframe and the ranges, when tracking is lost or the dive ends."""
        window, self._window = self._window, None
        if window is not None:
            self._complete.append(self._tables(window, window.seen_count - 1, self._ranges))

    def take(self) -> KeyframeTables | None:
        """What has become complete since the last call."""
        complete, self._complete = self._complete, []
        return tables.concatenated(complete) if complete else None

    def _tables(self, window: Graph, index: int, leaving: Array) -> KeyframeTables:
        keyframe, camera_from_odom = window.keyframes[index], invert(window.poses[index])
        times, last = window.pose_buffer.times, window.times[window.seen_count - 1]
        track = window.pose_buffer[(times > keyframe.time) & (times <= last)]
        poses = np.zeros(len(track), tables.POSE)
        poses["time"] = track.times
        poses["motion"] = pose_to_vector(keyframe.base_from_camera @ camera_from_odom @ track.poses)

        seen = window.observations_in(index)
        observations = converted(seen, tables.OBSERVATION)
        points = window.landmarks["point"][window.rows(seen["id"])]
        observations["point"] = transform(camera_from_odom, points)
        poses["keyframe"] = observations["keyframe"] = keyframe.time

        ranges = converted(leaving, tables.RANGE)
        ranges["keyframe"] = self._times[leaving["keyframe"]]
        return KeyframeTables(self._record(window, index), poses, observations, ranges)

    def _record(self, window: Graph, index: int) -> Array:
        seen = window.keyframes[: window.seen_count]
        keyframe, following = seen[index], seen[index + 1 :]
        pings = [ping for one in seen[-2:] for ping in one.pings[:1]]
        record = (
            keyframe.time,
            following[0].time if following else np.nan,
            keyframe.base_from_camera,
            keyframe.travel,
            self._parameters,
            (*astuple(window.stated_lens), window.stated_readout),
            window.image_noise,
            window.range_noise,
            window.shading_bias,
            pings[0].origin if pings and pings[0].beams >= MULTIBEAM_BEAMS else np.nan,
            self._aiding.stored_reading(window, index),
        )
        return np.array([record], tables.KEYFRAME)


def _keys(ranges: Array, keyframe_times: Array) -> Array:
    """One number for each pair of keyframe and landmark."""
    milliseconds = (keyframe_times * 1e3).astype(np.int64) % 2**30
    return ranges["id"] * 2**30 + milliseconds[ranges["keyframe"]]
