"""A TF tree that remembers the links that move, as a tilt unit's does."""

import math
import re
from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from savor_ros.core.geometry import Array, interpolate
from savor_ros.core.transforms import TransformTree
from savor_ros.onboard.sensors.health import MAX_CLOCK_OFFSET

SETTLING = 1.0  # s; latched messages arrive together, and the last of them holds
LONGEST_RAMP = 0.5  # s; a static link stood still before an update that comes later than this
_LONGEST_DELAY = 20.0  # s; a stamp on /tf that is further from its arrival is on another clock
_WORLD = re.compile(r"(.*[/_.])?(odom|map|world|earth|utm|ned|enu)(_\w+)?")


@dataclass
class _Link:
    is_static: bool
    times: list[float]
    poses: list[Array]


class TransformHistory(TransformTree):
    """A TF buffer. `lookup` gives a link that moves as of the last `move_to`."""

    def __init__(self, memory: float = math.inf) -> None:
        super().__init__()
        self._memory = memory  # s
        self._histories: dict[str, _Link] = {}
        self.moving: set[str] = set()  # frames whose link to their parent changes
        self.revision = 0  # rises with any change but a moving link's motion

    def is_static(self, child: str) -> bool:
        return self._histories[child].is_static

    def record(self, parent: str, child: str, pose: Array, stamp: float, arrival: float) -> None:
        """A link from /tf. `arrival` is on the sensors' clock, or zero while that is unknown."""
        link = self._histories.get(child)
        time = _stamp_or_arrival(stamp, arrival, _LONGEST_DELAY)
        if link is None:
            self._begin(parent, child, _Link(False, [time], [pose]))
        elif not link.is_static:
            if self.links[child][0] != parent:
                self.add(parent, child, self.links[child][1])
                self.revision += 1
            self._extend(child, time, pose)

    def record_static(
        self, parent: str, child: str, pose: Array, stamp: float, arrival: float, is_update: bool
    ) -> None:
        """A link from /tf_static, which overrides /tf. A servo's node may send each new angle so.

        It is no update while the latched messages are `SETTLING`. Nothing else reads its stamps,
        so many nodes leave them stale or zero.
        """
        link = self._histories.get(child)
        if not (is_update and link and link.is_static and self.links[child][0] == parent):
            self._begin(parent, child, _Link(True, [0.0], [pose]))
            return
        time, last = _stamp_or_arrival(stamp, arrival, MAX_CLOCK_OFFSET), link.times[-1]
        time = time if time > last else arrival
        if time - last > LONGEST_RAMP:
            self._extend(child, time - 1e-3, link.poses[-1])
        self._extend(child, time, pose)

    def forget(self, frames: Iterable[str]) -> None:
        """Before these frames' links are recorded anew."""
        for frame in frames:
            del self._histories[frame]

    def move_to(self, time: float, frames: Iterable[str]) -> None:
        """Interpolate these frames' links. Beyond either end, that end's pose holds."""
        for frame in frames:
            link = self._histories[frame]
            after = bisect(link.times, time)
            pose = link.poses[max(after - 1, 0)]
            if 0 < after < len(link.times):
                start, end = link.times[after - 1 : after + 1]
                pose = interpolate(pose, link.poses[after], (time - start) / (end - start))
            self.add(self.links[frame][0], frame, pose)

    def trails(self, time: float, frames: Iterable[str]) -> bool:
        """Whether one of these frames' links is being sent, and has yet to reach this time."""
        return any(0 < time - self._histories[f].times[-1] < LONGEST_RAMP for f in frames)

    def vehicle_frame(self, sensor_frames: Sequence[str]) -> str | None:
        """The one frame named `base_link` in some namespace, or else what carries the sensors."""

        def carries_all(frame: str) -> bool:
            return all(self.lookup(frame, sensor) is not None for sensor in sensor_frames)

        named = [f for f in self.frames() if f.endswith("base_link") and carries_all(f)]
        rigid = [f for f in named if not self.between(f, sensor_frames[0]) & self.moving]
        if named:
            return (rigid or named)[0] if len(rigid or named) == 1 else None
        frame = sensor_frames[0]
        for _ in self.links:
            parent, _ = self.links.get(frame, (frame, None))
            if frame in self.moving or _WORLD.fullmatch(parent):
                break
            frame = parent
        return frame if frame not in sensor_frames and carries_all(frame) else None

    def _begin(self, parent: str, child: str, link: _Link) -> None:
        self._histories[child] = link
        self.add(parent, child, link.poses[0])
        self.moving.discard(child)
        self.revision += 1

    def _extend(self, child: str, time: float, pose: Array) -> None:
        times, poses = self._histories[child].times, self._histories[child].poses
        if child not in self.moving:
            if np.abs(poses[0] - pose).max() <= 1e-6:
                times[0] = time
                return
            self.moving.add(child)
            self.revision += 1
        if math.isfinite(self._memory):
            if time < times[-1] - MAX_CLOCK_OFFSET:  # the clock has gone back
                del times[:], poses[:]
            elif times[0] < time - 1.5 * self._memory:
                old = bisect(times, time - self._memory) - 1
                del times[:old], poses[:old]
        place = bisect(times, time)
        times.insert(place, time)
        poses.insert(place, pose)


def _stamp_or_arrival(stamp: float, arrival: float, tolerance: float) -> float:
    return stamp if not arrival or abs(stamp - arrival) < tolerance else arrival
