"""The TF tree of a bag, with mounts that are fixed and mounts that move."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from savor_ros.bags.reader import Bag
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.trajectory import Trajectory
from savor_ros.core.transforms import TransformTree
from savor_ros.messages.header import stamp_ns
from savor_ros.messages.poses import to_links, to_pose

_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_SAMPLED = 400  # messages from the start of /tf, and as many from all over it
_WORLD = re.compile(r"(.*[/_.])?(odom|map|world|earth|utm|ned|enu)(_\w+)?")


class RecordedTf:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self.tree = TransformTree()
        self.moving: set[str] = set()  # frames whose link to their parent changes
        self._followed: dict[str, Trajectory] = {}
        names = [name for name, topic in bag.topics.items() if topic.type in _TYPES]
        self._dynamic = [name for name in names if not name.endswith("_static")]
        self._static = [name for name in names if name not in self._dynamic]
        self._read_all = False
        self._read(_SAMPLED)

    def require(self, frames: Iterable[str]) -> None:
        """Read all of /tf if a sample of it has not joined these frames."""
        first, *others = frames
        if not self._read_all and any(self.tree.lookup(first, other) is None for other in others):
            self._read_all = True
            self._read(len(self._bag))

    def vehicle_frame(self, sensor_frames: list[str]) -> str | None:
        """The one frame named `base_link` in some namespace, or else what carries the sensors."""

        def carries_all(frame: str) -> bool:
            return all(self.tree.lookup(frame, sensor) is not None for sensor in sensor_frames)

        named = [f for f in self.tree.frames() if f.endswith("base_link") and carries_all(f)]
        rigid = [f for f in named if not self.tree.between(f, sensor_frames[0]) & self.moving]
        if named:
            return (rigid or named)[0] if len(rigid or named) == 1 else None
        frame = sensor_frames[0]
        for _ in self.tree.links:
            parent, _ = self.tree.links.get(frame, (frame, None))
            if frame in self.moving or _WORLD.fullmatch(parent):
                break
            frame = parent
        return frame if frame not in sensor_frames and carries_all(frame) else None

    def follow(self, base_frame: str, sensor_frames: Iterable[str]) -> bool:
        """Load the history of the moving links that hold these sensors; True if there are any."""
        on_the_way = {link for f in sensor_frames for link in self.tree.between(base_frame, f)}
        histories: dict[str, dict[float, Array]] = {name: {} for name in on_the_way & self.moving}
        for _, _, message in self._bag.messages(self._dynamic if histories else ()):
            for link in message.transforms:
                if (history := histories.get(link.child_frame_id.lstrip("/"))) is not None:
                    with suppress(InputError):
                        history[stamp_ns(link.header) / 1e9] = to_pose(link.transform)
        for name, history in histories.items():
            times = sorted(history)
            if times:
                poses = np.array([history[time] for time in times])
                self._followed[name] = Trajectory(np.array(times), poses)
        return bool(self._followed)

    def move_to(self, time: float) -> None:
        for name, history in self._followed.items():
            near = slice(max(np.searchsorted(history.times, time) - 1, 0), None)
            pair = Trajectory(history.times[near][:2], history.poses[near][:2])
            self.tree.add(self.tree.links[name][0], name, pair.at(time))

    def _read(self, limit: int) -> None:
        for name in self._dynamic + self._static:
            rows = self._bag.topics[name].rows
            if len(rows) > 2 * limit:
                rows = np.union1d(rows[:limit], rows[:: len(rows) // limit])
            for row in rows:
                with suppress(InputError):
                    for parent, child, pose in to_links(self._bag.message(row)):
                        self._add(parent, child, pose, static=name in self._static)

    def _add(self, parent: str, child: str, pose: Array, static: bool) -> None:
        if static:
            self.moving.discard(child)
        elif child in self.tree.links:
            if np.abs(self.tree.links[child][1] - pose).max() > 1e-6:
                self.moving.add(child)
            return
        self.tree.add(parent, child, pose)
