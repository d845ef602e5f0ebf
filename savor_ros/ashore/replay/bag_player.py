"""Plays a bag's topics in real time, once the nodes are ready for its first message.

This module opens the bag, and `onboard.ros.bag_player` publishes it, so importing it needs ROS.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.recorded_tf import RecordedTf
from savor_ros.ashore.bags.storage import Channel
from savor_ros.core.errors import InputError
from savor_ros.onboard.extras import missing
from savor_ros.onboard.ros.bag_player import TF_STATIC, PlayerNode, own_arguments
from savor_ros.onboard.ros.launching.roster import NAMESPACE
from savor_ros.onboard.ros.messages.installed import (
    InstalledType,
    for_any_distribution,
    without_frame,
)


def open_bag(path: Path) -> Bag:
    """Open a bag for playing. rosdep cannot install rosbags, so ROS's own types can stand in."""
    if not (how_to_install := missing("rosbags")):
        return Bag(path)

    def installed_types(channel: Channel) -> list[InstalledType]:
        if channel.encoding == "ros1":
            raise InputError(f"this is a bag of ROS 1, and {how_to_install}")
        return [InstalledType(channel.type)]

    return Bag(path, types=installed_types)


class BagPlayback:
    """A bag as the player's `Playback`.

    `live_frame` is one that the nodes publish on TF, so its recorded links are left out.
    """

    def __init__(self, bag: Bag, live_frame: str = "") -> None:
        self._bag, self._tf, self._live_frame = bag, RecordedTf(bag), live_frame
        self.types = {name: topic.type for name, topic in bag.topics.items()}

    def initial_transforms(self) -> Iterator[bytes]:
        for _, arrival_ns, data in self._bag.serialised([TF_STATIC]):
            if not self._tf.is_update(arrival_ns):
                yield data

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, int, bytes]]:
        for topic, arrival_ns, data in self._bag.serialised(topics):
            if topic == TF_STATIC and not self._tf.is_update(arrival_ns):
                continue
            if topic == "/tf":
                data = without_frame(self._live_frame, data)
            yield topic, arrival_ns, for_any_distribution(self.types[topic], data)


class BagPlayer(PlayerNode):
    """The player's node, for an open bag."""

    def __init__(
        self,
        bag: Bag,
        topics: Sequence[str],
        tick: Callable[[], None],
        namespace: str = NAMESPACE,
        live_frame: str = "",
    ) -> None:
        super().__init__(BagPlayback(bag, live_frame), topics, tick, namespace)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("bag", type=Path)
    parser.add_argument("--topics", nargs="+", required=True)
    parser.add_argument("--nodes", nargs="*", default=[], help="wait for these")
    parser.add_argument("--namespace", default=NAMESPACE, help="of those nodes")
    parser.add_argument("--live-frame", default="", help="play no link of /tf to this frame")
    args = parser.parse_args(own_arguments())
    try:
        with (
            open_bag(args.bag) as bag,
            BagPlayer(bag, args.topics, lambda: None, args.namespace, args.live_frame) as player,
        ):
            player.wait_for(args.nodes, args.namespace)
            player.play()
            player.settle()  # launch stops all the nodes at once, when this process ends
    except InputError as error:
        parser.exit(2, f"savor: {error}\n")
    return 0
