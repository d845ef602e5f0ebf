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
from savor_ros.ashore.replay.pipe_log import PipeLog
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
    with (
        DiveFolder(output) as folder,
        nodes_and_player(bag, survey, folder.path) as (nodes, player),
    ):
        # These import ROS's messages, which exist only now.
        from savor_ros.onboard.ros.displays.progress import print_progress
        from savor_ros.onboard.ros.topics.landmarks import follow_landmarks
        from savor_ros.onboard.ros.topics.pipe import follow_pipe

        print_progress(player, (bag.end_ns - bag.start_ns) / 1e9)
        landmarks = follow_landmarks(player)
        follow_pipe(player, (pipe_log := PipeLog(output)).add)
        player.play()
        nodes.stop()
        player.listen(0.3)
        pipe_log.flush()
    if survey.leader != "sonar":
        folder.require_a_dive(player)
    if survey.settings.structure.enabled:
        print(save_landmarks(output, landmarks()))
    return counts_of(nodes, player)


def counts_of(nodes: Supervisor, player: "PlayerNode") -> dict[str, int]:
    """What the nodes last reported, for the dive's summary."""
    counts = {
        f"{name}: {pair.key}": int(pair.value)
        for name in nodes.names
        for pair in player.reports[name].values
        if int(pair.value)
    }
    return counts | ({"nodes respawned": nodes.respawns} if nodes.respawns else {})


class DiveFolder:
    """A context manager. The accumulator gives each dive a dated folder in `path`, and at the end
    they become the output's segments."""

    def __init__(self, output: Path) -> None:
        self._output, self._has_dive = output, False
        self.path = Path(tempfile.mkdtemp(prefix="live-", dir=output))

    def __enter__(self) -> "DiveFolder":
        return self

    def __exit__(self, *_: object) -> None:
        for dive in sorted(self.path.glob("*")):
            for segment in formats.segments(dive):
                segment.rename(formats.new_segment(self._output))
                self._has_dive = True
        shutil.rmtree(self.path, ignore_errors=True)

    def require_a_dive(self, player: "PlayerNode") -> None:
        if not self._has_dive:
            cause = player.complaints() or "see the log above"
            raise InputError(f"the nodes stored no pose: {cause}")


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
