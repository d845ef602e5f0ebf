"""The TF tree of a bag, with mounts that are fixed and mounts that move."""

from collections.abc import Collection, Iterable
from contextlib import suppress

import numpy as np

from savor_ros.ashore.bags.reader import Bag
from savor_ros.core.errors import InputError
from savor_ros.onboard.sensors.intake.transform_history import SETTLING, TransformHistory
from savor_ros.onboard.sensors.messages.poses import record_links

_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_SAMPLED = 400  # messages from the start of /tf, and as many from all over it


class RecordedTf:
    """The links of /tf and /tf_static. Only a sample of /tf is read until more is needed."""

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self.tree = TransformHistory()
        self.moving = self.tree.moving  # frames whose link to their parent changes
        self._followed: set[str] = set()
        names = [name for name, topic in bag.topics.items() if topic.type in _TYPES]
        self._dynamic = [name for name in names if not name.endswith("_static")]
        self._static = [name for name in names if name not in self._dynamic]
        firsts = [row for name in self._static for row in bag.topics[name].rows[:1]]
        first_ns = int(bag.arrivals_ns[min(firsts)]) if firsts else 0
        self._settled_ns = first_ns + round(SETTLING * 1e9)
        self._read_all = False
        self._read(_SAMPLED)

    def is_update(self, arrival_ns: int) -> bool:
        """Whether a /tf_static message that arrived then changes a mount during the dive."""
        return arrival_ns > self._settled_ns and any(map(self.tree.is_static, self.moving))

    def require(self, frames: Iterable[str]) -> None:
        """Read all of /tf if a sample of it has not joined these frames."""
        first, *others = frames
        if not self._read_all and any(self.tree.lookup(first, other) is None for other in others):
            self._read_all = True
            self._read(len(self._bag), unless=set(self.moving))

    def follow(self, base_frame: str, sensor_frames: Iterable[str], lead: float = 0.0) -> bool:
        """Load the history of the moving links that hold these sensors; True if there are any.

        `lead` is how far the sensors' stamps are ahead of the recorder's clock.
        """
        on_the_way = {link for f in sensor_frames for link in self.tree.between(base_frame, f)}
        self._followed = on_the_way & self.moving
        if self._followed:
            self.tree.forget(self._followed)
            self._read(len(self._bag), lead, unless=self.tree.links.keys() - self._followed)
        return bool(self._followed)

    def _read(self, limit: int, lead: float | None = None, unless: Collection[str] = ()) -> None:
        """Without the `lead`, stamps are taken as they are."""
        for name in self._dynamic + self._static:
            rows = self._bag.topics[name].rows
            if len(rows) > 2 * limit:
                rows = np.union1d(rows[:limit], rows[:: len(rows) // limit])
            for row in rows:
                arrival_ns = int(self._bag.arrivals_ns[row])
                arrival = 0.0 if lead is None else arrival_ns / 1e9 + lead
                is_update = arrival_ns > self._settled_ns if name in self._static else None
                with suppress(InputError):
                    links = self._bag.message(row).transforms
                    wanted = [one for one in links if one.child_frame_id.lstrip("/") not in unless]
                    record_links(self.tree, wanted, arrival, is_update)
