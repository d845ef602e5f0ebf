"""Gathers the graph of a whole dive from the window that slides over it."""

from dataclasses import replace

import numpy as np

from savor_ros.core.geometry import Array, invert, transform
from savor_ros.core.tracking.pose_buffer import PoseBuffer
from savor_ros.core.window.graph import Graph, Keyframe


class GraphHistory:
    """Keeps keyframes with their raw pings, which the patch test must match anew for each rig.

    `KeyframeLog` stores only the matched ranges.
    """

    def __init__(self) -> None:
        self._window: Graph | None = None
        self._is_open = False  # whether the newest keyframe kept is of that window
        self._keyframes: list[Keyframe] = []
        self._poses: list[Array] = []
        self._tracks: list[PoseBuffer] = []
        self._observations: list[Array] = []
        self._landmarks: list[Array] = []  # of each of those, in its keyframe's frame

    def update(self, window: Graph) -> None:
        """Call after every image."""
        if window is not self._window:
            self._close()
            self._window = window
        if len(window.keyframes) < 2 or window.keyframes[-1] in self._keyframes[-1:]:
            return
        if not self._is_open:
            self._keyframes.append(window.keyframes[-2])
            self._poses.append(window.poses[-2])
            self._tracks.append(window.pose_buffer[window.pose_buffer.times == window.times[-2]])
            self._is_open = True
        self._take_observations(window, len(window.keyframes) - 2)
        # The keyframe before has moved since it was kept, and the poses between must still meet it.
        moves = np.array([self._poses[-1] @ invert(window.poses[-2]), np.eye(4)])
        since = window.pose_buffer[window.pose_buffer.times > window.times[-2]]
        self._tracks.append(since.warped(window.times[-2:], moves))
        self._keyframes.append(window.keyframes[-1])
        self._poses.append(window.poses[-1])

    def graph(self) -> Graph | None:
        """The whole dive's graph, with the rig as last estimated; None if it is empty."""
        self._close()
        if self._window is None or not self._keyframes:
            return None
        poses, observations = np.array(self._poses), np.concatenate(self._observations)
        _, last = np.unique(observations["id"][::-1], return_index=True)
        last = len(observations) - 1 - last
        landmarks = np.concatenate(self._landmarks)[last]
        landmarks["point"] = transform(poses[observations["keyframe"][last]], landmarks["point"])
        times, track = zip(*((part.times, part.poses) for part in self._tracks), strict=True)
        graph = replace(
            self._window,
            keyframes=self._keyframes,
            poses=poses,
            pose_buffer=PoseBuffer(np.concatenate(times), np.concatenate(track)),
            landmarks=landmarks,
            observations=observations,
            ranges=self._window.ranges[:0],
        )
        graph.keep_landmarks(graph.counts(observations) > 1)
        return graph

    def _close(self) -> None:
        if self._window is not None and self._is_open:
            self._take_observations(self._window, len(self._window.keyframes) - 1)
        self._is_open = False

    def _take_observations(self, window: Graph, index: int) -> None:
        """Of the newest keyframe kept. They are complete once its new features have been added."""
        observations = window.observations_in(index).copy()
        landmarks = window.landmarks[window.rows(observations["id"])]
        landmarks["point"] = transform(invert(window.poses[index]), landmarks["point"])
        observations["keyframe"] = len(self._keyframes) - 1
        self._observations.append(observations)
        self._landmarks.append(landmarks)
