"""The commands that a vehicle gave the nodes, as a bag recorded them."""

from dataclasses import dataclass, field

from savor_ros.ashore.bags.reader import Bag
from savor_ros.core.commands import Pause, SetPose, dated
from savor_ros.core.errors import InputError
from savor_ros.core.faults.kinds import MESSAGES_LEFT_OUT
from savor_ros.core.settings import Settings
from savor_ros.onboard.ros.launching.roster import NAMESPACE
from savor_ros.onboard.ros.messages.commands import PAUSED, TYPES, to_pause, to_set_pose
from savor_ros.onboard.sensors.messages.roles import LEFT_OUT

_PARAMETER = "`input.command_namespace`"


@dataclass
class Commands:
    topics: list[str] = field(default_factory=list)
    poses: list[SetPose] = field(default_factory=list)
    pauses: list[Pause] = field(default_factory=list)


def read_commands(bag: Bag, settings: Settings, lead: float, notes: list[str]) -> Commands:
    """`lead` is how far the sensors' stamps are ahead of the recorder's clock."""
    commands, refusals = Commands(_topics(bag, settings)), []
    for topic, arrival_ns, message in bag.messages(commands.topics):
        now_ns = arrival_ns + round(lead * 1e9)
        try:
            if topic.endswith(PAUSED):
                commands.pauses.append(dated(to_pause(message), now_ns))
            else:
                commands.poses.append(dated(to_set_pose(message, settings), now_ns))
        except InputError as error:
            refusals.append(error)
    if refusals:
        refused = f"{len(refusals)} command(s) could not be used; the first: {refusals[0]}"
        notes.append(MESSAGES_LEFT_OUT.worded(refused))
    return commands


def _topics(bag: Bag, settings: Settings) -> list[str]:
    """The topics of commands. Only SAVOR's namespaces count, as other filters have a `set_pose`."""
    named = settings.input.command_namespace
    if named == LEFT_OUT:
        return []
    found: dict[str, list[str]] = {}
    ours = {f"/{NAMESPACE}"}
    for topic in bag.topics.values():
        namespace, _, name = topic.name.rpartition("/")
        if topic.type.startswith("savor_ros/"):
            ours.add(namespace)
        if topic.count and TYPES.get(name) == topic.type:
            found.setdefault(namespace, []).append(topic.name)
    chosen = sorted(found.keys() & ({f"/{named.strip('/')}".rstrip("/")} if named else ours))
    if len(chosen) > 1 or (named and not chosen):
        cause = f"no commands in {named}" if named else "the commands of several vehicles"
        choices = " or ".join([*(namespace or "/" for namespace in found), LEFT_OUT])
        raise InputError(f"the bag holds {cause}; set {_PARAMETER} to {choices}")
    return found[chosen[0]] if chosen else []
