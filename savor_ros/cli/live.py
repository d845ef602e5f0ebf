"""`savor replay --live`: a bag played in real time through the node processes."""

import re
import shutil
import sys
import tempfile
from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.landmarks import save_landmarks
from savor_ros.ashore.replay.plan import ReplayPlan
from savor_ros.core.errors import InputError
from savor_ros.core.settings.declaration import updated
from savor_ros.onboard.ros import standalone
from savor_ros.onboard.ros.standalone.domain import private_domain
from savor_ros.onboard.ros.standalone.interfaces import provide
from savor_ros.onboard.ros.standalone.supervisor import Supervisor
from savor_ros.store import formats

if TYPE_CHECKING:
    from savor_ros.onboard.ros.bag_player import PlayerNode


def replay_live(bag: Bag, survey: ReplayPlan, output: Path) -> dict[str, int]:
    """Store the dive in `output`, and give the nodes' counts."""
    scratch = Path(tempfile.mkdtemp(prefix="live-", dir=output))
    try:
        with nodes_and_player(bag, survey, scratch) as (nodes, player):
            # These import ROS's messages, which exist only now.
            from savor_ros.onboard.ros.displays.progress import print_progress
            from savor_ros.onboard.ros.topics.landmarks import follow_landmarks

            print_progress(player, (bag.end_ns - bag.start_ns) / 1e9)
            landmarks = follow_landmarks(player)
            player.play()
            nodes.stop()
            player.listen(0.3)
    finally:
        dives = _gather(scratch, output)
    if not dives and survey.leader != "sonar":
        raise InputError(f"the nodes stored no pose: {player.complaints() or 'see the log above'}")
    if survey.settings.structure.enabled:
        print(save_landmarks(output, landmarks()))
    counts = {
        f"{name}: {pair.key}": int(pair.value)
        for name in nodes.names
        for pair in player.reports[name].values
        if int(pair.value)
    }
    return counts | ({"nodes respawned": nodes.respawns} if nodes.respawns else {})


@contextmanager
def nodes_and_player(
    bag: Bag, survey: ReplayPlan, directory: Path
) -> Iterator[tuple[Supervisor, "PlayerNode"]]:
    """Running and ready, on loopback and in a domain of their own."""
    standalone.activate()
    # All at once, since a package is built only once, and two sensors may share one.
    provide(dict(ChainMap(*(_definitions(bag, topic) for topic in survey.played))))
    from savor_ros.ashore.replay.bag_player import BagPlayer

    stored = {"cloud.directory": str(directory), "cloud.save_on_exit": False}
    with private_domain() as domain, Supervisor(updated(survey.settings, stored)) as nodes:
        print(f"Starting {', '.join(nodes.names)} (ROS_DOMAIN_ID={domain})", file=sys.stderr)
        with BagPlayer(bag, survey.played, nodes.poll) as player:
            player.wait_for(nodes.names)
            yield nodes, player


def _definitions(bag: Bag, topic: str) -> dict[str, str]:
    """The .msg text of the topic's type and of all that it nests, as the bag defines them."""
    name = bag.topics[topic].type
    whole = f"{name}\n{bag.typestore(topic).generate_msgdef(name, ros_version=2)[0]}"
    parts = (part.partition("\n") for part in re.split(r"=+\nMSG: ", whole))
    return {"/msg/".join(re.split("/msg/|/", title)): text for title, _, text in parts}


def _gather(scratch: Path, output: Path) -> int:
    """The accumulator gives each dive a dated folder; here they become the output's segments."""
    found = [segment for dive in sorted(scratch.glob("*")) for segment in formats.segments(dive)]
    for segment in found:
        segment.rename(formats.new_segment(output))
    shutil.rmtree(scratch, ignore_errors=True)
    return len(found)
