"""Finds the topic of each sensor in a bag."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from savor_ros.ashore.bags.reader import Bag
from savor_ros.core.errors import MAX_BEAMS, InputError
from savor_ros.core.settings import Settings
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.messages.header import Message, frame_id
from savor_ros.onboard.sensors.messages.impostors import impostor
from savor_ros.onboard.sensors.messages.roles import (
    ROLES,
    candidates,
    topic_flag,
    topic_of,
    topic_parameter,
)
from savor_ros.onboard.sensors.messages.transports import carrying_topic

_MIN_PRESSURE = 50.0  # Pa; a leak sensor that borrows the type reads 0 or 1
_OTHER_FIXES = {
    "camera_info": "pass a ROS or Kalibr file as --calibration",
    "mbes": "choose another --preset (`savor inspect` says which fit)",
}


def samples(bag: Bag, topic: str, count: int) -> Iterator[Message]:
    """Messages from all over the bag, the first among them. Fails only if none can be read."""
    rows = bag.topics[topic].rows
    failures = []
    indices = np.unique(np.linspace(0, len(rows) - 1, count).astype(int))
    for row in rows[indices]:
        try:
            message = bag.message(row)
        except InputError as error:
            failures.append(error)
        else:
            yield message
    if len(failures) == len(indices):
        raise InputError(f"cannot read {topic}: {failures[0]}")


def find_topic(bag: Bag, role: str, settings: Settings, notes: list[str]) -> str | None:
    """The topic named in the settings, or else the only one that fits; None when none does."""
    named = topic_of(settings, role)
    if named:
        return _checked(bag, role, "/" + named.strip("/"))
    found = possible_topics(bag, role, settings, notes)
    if len(found) > 1:
        raise InputError(health.several_topics(ROLES[role].label, topic_flag(role), found))
    return found[0] if found else None


def possible_topics(bag: Bag, role: str, settings: Settings, notes: list[str]) -> list[str]:
    graph = {name: topic.type for name, topic in bag.topics.items() if topic.count}
    while found := candidates(role, graph, settings):
        unsuitable = {name: why for name in found if (why := _why_unsuitable(bag, role, name))}
        if not unsuitable:
            break
        notes += [
            f"{name} is not taken for the {ROLES[role].label}: {why}"
            for name, why in unsuitable.items()
        ]
        graph = {name: kind for name, kind in graph.items() if name not in unsuitable}
    return _without_copies(bag, role, found) if role == "mbes" else found


def missing(bag: Bag, role: str, notes: list[str]) -> str:
    """The error message for a required sensor that the bag lacks."""
    types = ROLES[role].types
    empty = [name for name, topic in bag.topics.items() if topic.type in types and not topic.count]
    names = ", ".join(dict.fromkeys(name.rpartition("/")[2] for name in types))
    details = [note for note in notes if f"for the {ROLES[role].label}:" in note]
    details += [f"{name} has no messages" for name in empty]
    other = f", or {_OTHER_FIXES[role]}" if role in _OTHER_FIXES else ""
    return (
        f"{bag.path} has no {ROLES[role].label} topic ({'; '.join(details) or names}); "
        f"record one, or name it with {topic_flag(role)}{other}"
    )


def other_sonars(bag: Bag, role: str, taken: str) -> str:
    """The end of a message that suggests other sonars, as the one taken may be for obstacles."""
    others = [t.name for t in bag.topics.values() if t.count and t.type in ROLES["mbes"].types]
    others = [name for name in others if role == "mbes" and name != taken]
    fix = f"set `{topic_parameter(role)}` to {' or '.join(others)}"
    return f"; if {taken} does not look at the bed, {fix}" if others else ""


def _checked(bag: Bag, role: str, name: str) -> str:
    label, flag = ROLES[role].label, topic_flag(role)
    graph = {topic.name: topic.type for topic in bag.topics.values() if topic.count}
    if actual := carrying_topic(role, name, graph.get):
        return actual
    others = [topic for topic, kind in graph.items() if kind in ROLES[role].types]
    fix = f"set {flag} to {' or '.join(others)}" if others else "the bag has none that fits"
    if name in graph:
        raise InputError(f"{name} is a {graph[name]}, which is no {label}; {fix}")
    raise InputError(f"no {label} messages on {name} in {bag.path}; {fix}")


def _why_unsuitable(bag: Bag, role: str, topic: str) -> str | None:
    """Why a topic of the right type is not this sensor, judged by a few of its messages."""
    kind = bag.topics[topic].type.rpartition("/")[2]
    with suppress(InputError):  # an unreadable topic is named when it is used
        if role == "pressure":
            readings = [message.fluid_pressure for message in samples(bag, topic, 20)]
            if all(abs(value) < _MIN_PRESSURE and value % 1 == 0 for value in readings):
                return f"it reads {readings[0]:g} Pa, as a leak sensor does"
        elif kind == "PointCloud2":
            fewest = min(cloud.width * cloud.height for cloud in samples(bag, topic, 3))
            if fewest > MAX_BEAMS:
                return f"its {fewest} points a message are over the limit of {MAX_BEAMS} beams"
        elif role == "image" and kind == "Image":
            encoding = next(samples(bag, topic, 3)).encoding
            if encoding.upper().startswith(("32F", "64F")):
                return f"its encoding {encoding} holds depths"
        elif role in ("mbes", "dvl"):
            verdicts = [impostor(role, message) for message in samples(bag, topic, 8)]
            reasons = [reason for reason in verdicts if reason]
            return reasons[0] if 2 * len(reasons) >= len(verdicts) else None
    return None


def _without_copies(bag: Bag, role: str, topics: list[str]) -> list[str]:
    """The topics, or the best one if they are the same sonar's frame in several message types."""
    kinds = [bag.topics[name].type for name in topics]
    if len(topics) < 2 or len(set(kinds)) < len(kinds):
        return topics
    with suppress(InputError):
        if len({frame_id(next(samples(bag, name, 3)).header) for name in topics}) == 1:
            return [min(topics, key=lambda name: ROLES[role].types.index(bag.topics[name].type))]
    return topics
