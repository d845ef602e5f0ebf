"""The TF tree of a bag, with mounts that are fixed and mounts that move."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from savor_ros.bags.reader import Bag
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.health import MAX_CLOCK_OFFSET
from savor_ros.core.trajectory import Trajectory
from savor_ros.core.transforms import TransformTree
from savor_ros.messages.header import stamp_ns
from savor_ros.messages.poses import to_links, to_pose

_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_SAMPLED = 400  # messages from the start of /tf, and as many from all over it
_SETTLING_NS = 10**9  # latched messages arrive together, and the last of them holds
_LONGEST_RAMP = 0.5  # s; a static link stood still before an update that comes later than this
_WORLD = re.compile(r"(.*[/_.])?(odom|map|world|earth|utm|ned|enu)(_\w+)?")


class _Sent(NamedTuple):
    stamp: float
    arrival: float  # on the sensors' clock
    pose: Array


class RecordedTf:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self.tree = TransformTree()
        self.moving: set[str] = set()  # frames whose link to their parent changes
        self._followed: dict[str, Trajectory] = {}
        names = [name for name, topic in bag.topics.items() if topic.type in _TYPES]
        self._dynamic = [name for name in names if not name.endswith("_static")]
        self._static = [name for name in names if name not in self._dynamic]
        self._updated: set[str] = set()  # those of the moving frames that a static topic moves
        firsts = [row for name in self._static for row in bag.topics[name].rows[:1]]
        self._settled_ns = int(bag.arrivals_ns[min(firsts)]) + _SETTLING_NS if firsts else 0
        self._fixed: set[str] = set()  # the frames that a static topic has placed
        self._read_all = False
        self._read(_SAMPLED)

    def is_update(self, arrival_ns: int) -> bool:
        """Whether a static message that arrived then must be played in its time."""
        return bool(self._updated) and arrival_ns > self._settled_ns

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

    def follow(self, base_frame: str, sensor_frames: Iterable[str], lead: float = 0.0) -> bool:
        """Load the history of the moving links that hold these sensors; True if there are any.

        `lead` is how far the sensors' stamps are ahead of the recorder's clock.
        """
        on_the_way = {link for f in sensor_frames for link in self.tree.between(base_frame, f)}
        sent: dict[str, list[_Sent]] = {name: [] for name in on_the_way & self.moving}
        topics = self._dynamic + self._static if sent else []
        for topic, arrival_ns, message in self._bag.messages(topics):
            for link in message.transforms:
                name = link.child_frame_id.lstrip("/")
                if name in sent and (topic in self._static) == (name in self._updated):
                    with suppress(InputError):
                        times_sent = stamp_ns(link.header) / 1e9, arrival_ns / 1e9 + lead
                        sent[name].append(_Sent(*times_sent, to_pose(link.transform)))
        for name, links in sent.items():
            history = _held(links) if name in self._updated else {s.stamp: s.pose for s in links}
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
                        if name in self._static:
                            self._add_static(parent, child, pose, self._bag.arrivals_ns[row])
                        elif child not in self.tree.links:
                            self.tree.add(parent, child, pose)
                        elif child not in self._fixed and self._differs(child, pose):
                            self.moving.add(child)

    def _add_static(self, parent: str, child: str, pose: Array, arrival_ns: int) -> None:
        """It overrides /tf. A servo's node may send each new angle this way."""
        is_repeat = child in self._fixed and self.tree.links[child][0] == parent
        if not is_repeat or arrival_ns <= self._settled_ns:
            self._fixed.add(child)
            self.moving.discard(child)
            self.tree.add(parent, child, pose)
        elif self._differs(child, pose):
            self.moving.add(child)
            self._updated.add(child)

    def _differs(self, child: str, pose: Array) -> bool:
        return bool(np.abs(self.tree.links[child][1] - pose).max() > 1e-6)


def _held(updates: list[_Sent]) -> dict[float, Array]:
    """A static link by time. Nothing reads its stamps, so many nodes leave them stale or zero."""
    history: dict[float, Array] = {}
    last = None
    for stamp, arrival, pose in updates:
        time = stamp if abs(stamp - arrival) < MAX_CLOCK_OFFSET else arrival
        if last is not None and time <= last:
            time = max(arrival, last)
        if last is not None and time - last > _LONGEST_RAMP:
            history[time - 1e-3] = history[last]
        history[last := time] = pose
    return history
