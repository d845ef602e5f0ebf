"""Describes a bag for `savor inspect`, and finds the commands that replay it."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy
from pathlib import Path

import numpy as np

from savor_ros.ashore.bags.reader import Bag, Topic
from savor_ros.ashore.bags.recorded_tf import RecordedTf
from savor_ros.ashore.bags.timeline import Stream, Streams
from savor_ros.ashore.replay.discovery import possible_topics, samples
from savor_ros.ashore.replay.plan import ReplayPlan
from savor_ros.ashore.replay.replay import run_plan
from savor_ros.ashore.showing import Show
from savor_ros.core.errors import InputError
from savor_ros.core.faults.kinds import BAD_INPUT
from savor_ros.core.faults.ledger import grouped
from savor_ros.core.geometry import rotation_to_rpy
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.core.settings.inputs import LEFT_OUT, POSITION_ROLES
from savor_ros.onboard.sensors.messages.header import frame_id, header_of
from savor_ros.onboard.sensors.messages.roles import (
    ROLES,
    USBL_NAME,
    aid_roles,
    topic_flag,
    topic_of,
    topic_parameter,
    wanted_roles,
)

_SENSOR_TYPES = {name for key, role in ROLES.items() if key != "usbl" for name in role.types}
_GAP = 3.0  # usual intervals; a longer one counts as a gap
_CHECKED_SECONDS = 20.0  # of the bag are replayed: enough for the checks to reach a verdict
_MIN_DISTANCE = 1.0  # m; over less, axes, scales and clocks cannot be checked


def describe(
    bag: Bag, presets: Mapping[str, Settings], flags: list[str], show: Show
) -> Iterator[str]:
    """The lines of the description. The first preset is the one asked for, with these `flags`."""
    streams, tf = Streams(bag, show), RecordedTf(bag)
    yield f"{bag.path}: {len(bag)} messages in {(bag.end_ns - bag.start_ns) / 1e9:.1f} s"
    yield from _topic_tables(bag, streams)
    trials = {name: _trial_plan(streams, tf, settings) for name, settings in presets.items()}
    yield from _section("TF (x y z in metres, roll pitch yaw in degrees)", _tree(tf))
    working = {name: trial for name, trial in trials.items() if not trial[0].faults}
    first = next(iter(trials))
    plan, _ = next(iter(working.values()), trials[first])
    yield from _section("Sonar and camera", _overlap(plan))
    yield from _section("Aids", _aids(plan))
    yield from _section("Position", _positions(plan))
    yield from _section("Notes", plan.notes)
    for name, (checked, _) in working.items():
        # Only its own preset holds the DVL against the rest.
        if (checked is plan or name == "dvl") and checked.leader != "sonar":
            lines = list(_cross_checks(bag, checked, show))
            yield from _section(f"Cross-checks, as `{name}`", lines)
    if first not in working:
        yield from _section(f"What the preset `{first}` lacks", trials[first][0].faults)
    output = "out" if bag.path.resolve().is_relative_to(Path("dive").resolve()) else "dive"
    commands = [
        shlex.join(
            ["savor", "replay", str(bag.path), "-o", output, *_preset(name), *flags, *chosen]
        )
        for name, (_, chosen) in working.items()
    ]
    yield from _section("To replay it", commands[:1])
    yield from _section("Other presets that fit", commands[1:])


def _preset(name: str) -> list[str]:
    return [] if name == "default" else ["--preset", name]


def _trial_plan(
    streams: Streams, tf: RecordedTf, settings: Settings
) -> tuple[ReplayPlan, list[str]]:
    """A plan, and the flags that it took to choose among several topics."""
    flags, notes = [], []
    aids = aid_roles(settings)  # naming one would make its faults those of the preset
    for role in (role for role in wanted_roles(settings) if role not in aids):
        found = possible_topics(streams.bag, role, settings, [])
        if found and not topic_of(settings, role) and (len(found) > 1 or role == "image"):
            choices = {name: updated(settings, {topic_parameter(role): name}) for name in found[:8]}
            best = found[0]
            if len(found) > 1:
                best = min(
                    choices, key=lambda name: len(ReplayPlan(streams, tf, choices[name]).faults)
                )
                flags += [topic_flag(role), best]
                notes.append(f"{topic_flag(role)} could be {' or '.join(found)}")
            settings = choices[best]
    plan = ReplayPlan(streams, tf, settings)
    plan.notes += notes
    return plan, flags


def _topic_tables(bag: Bag, streams: Streams) -> Iterator[str]:
    sensors = [topic for topic in bag.topics.values() if topic.count and _is_sensor(topic)]
    read = streams.of(topic.name for topic in sensors)
    stamped = [topic for topic in sensors if read[topic.name].stamped]
    cameras = [topic for topic in stamped if topic.type in ROLES["image"].types]
    reference = next((read[topic.name] for topic in cameras + stamped), None)
    rows = [_sensor_row(bag, topic, read[topic.name], reference) for topic in sensors]
    header = ["topic", "type", "frame", "messages", "rate", "gaps", "clock offset"]
    yield from _section("Sensors", _table(header, rows))
    if reference is not None:
        yield f"  A clock offset is stamp less arrival, relative to {reference.topic}."
    rest = [[t.name, t.type, str(t.count)] for t in bag.topics.values() if t not in sensors]
    yield from _section("Other topics", _table(["topic", "type", "messages"], rest))


def _is_sensor(topic: Topic) -> bool:
    is_usbl = topic.type in ROLES["usbl"].types and USBL_NAME.search(topic.name)
    return topic.type in _SENSOR_TYPES or bool(is_usbl)


def _sensor_row(bag: Bag, topic: Topic, stream: Stream, reference: Stream | None) -> list[str]:
    frame, rate, gaps, offset = "(unreadable)", "", "", "stamps of zero"
    with suppress(InputError):
        frame = frame_id(header_of(next(samples(bag, topic.name, 3)))) or "(empty)"
    intervals = stream.intervals
    if len(intervals):
        long = intervals > _GAP * np.sort(intervals)[(len(intervals) - 1) * 3 // 4]
        rate = f"{1 / intervals[~long].mean():.1f} Hz"
        gaps = f"{long.sum()}, longest {intervals.max():.2f} s" if long.any() else "none"
    if stream.stamped and reference is not None:
        offset = f"{round(stream.lead - reference.lead, 3) + 0.0:+.3f} s"
    return [topic.name, topic.type.rpartition("/")[2], frame, str(topic.count), rate, gaps, offset]


def _tree(tf: RecordedTf) -> list[str]:
    links = tf.tree.links
    children: dict[str, list[str]] = {}
    for child, (parent, _) in sorted(links.items(), key=lambda link: link[0], reverse=True):
        children.setdefault(parent, []).append(child)
    waiting = [(root, 0) for root in sorted(children.keys() - links.keys(), reverse=True)]
    rows = []
    while waiting:
        frame, depth = waiting.pop()
        place = "moves" if frame in tf.moving else ""
        if depth and not place:
            pose = links[frame][1]
            values = [*pose[:3, 3].round(3), *np.degrees(rotation_to_rpy(pose[:3, :3])).round(1)]
            place = " ".join(f"{value + 0.0:g}" for value in values)
        rows.append(["  " * min(depth, 20) + frame, place])
        waiting += [(child, depth + 1) for child in children.get(frame, ())]
    return _table(rows[0], rows[1:]) if rows else ["none"]


def _overlap(plan: ReplayPlan) -> list[str]:
    sonar = plan.topics.get(plan.range_role)
    share = plan.share_in_view
    if sonar is None or share is None:
        return []
    if share > 0:
        return [f"The footprint of {sonar} crosses the camera's view: {share:.0%} lies in it."]
    return [f"The footprint of {sonar} does not cross the camera's view at the time of a ping."]


def _aids(plan: ReplayPlan) -> list[str]:
    return [
        f"The {ROLES[role].label} on {plan.topics[role]} will be used, unless the camera "
        f"contradicts it; {topic_flag(role)} none leaves it out."
        for role in aid_roles(plan.settings)
        if role in plan.topics
    ]


def _positions(plan: ReplayPlan) -> list[str]:
    return [
        f"The {ROLES[role].label} on {plan.topics[role]} will place the dive; "
        f"{topic_flag(role)} none leaves it out."
        for role in plan.settings.input.position_roles
        if role in plan.topics
    ]


def _cross_checks(bag: Bag, plan: ReplayPlan, show: Show) -> Iterator[str]:
    """Replay the middle of the bag, and give lines that tell whether its sensors agree."""
    short, start, end = _middle_stretch(plan)
    try:
        result = run_plan(bag, short, None, show)
    except InputError as error:
        yield BAD_INPUT.of(str(error)).line
        return
    distance = float(np.linalg.norm(np.diff(result.trajectory.positions, axis=0), axis=1).sum())
    stretch = f"From {start:.0f} to {end:.0f} s, over {distance:.1f} m of track"
    yield f"{stretch}:" if result.faults else f"{stretch}, no sensor contradicts another."
    yield from (f"{group[0].severity.value}: {group[0].line}" for group in grouped(result.faults))
    if distance < _MIN_DISTANCE:
        yield "Axes, scales and clocks show only in motion: record a stretch under way."


def _middle_stretch(plan: ReplayPlan) -> tuple[ReplayPlan, float, float]:
    """A plan for the middle of the bag, since a dive's ends are often on deck.

    Also gives its start and its end, in seconds from the first stamp.
    """
    stamps_ns = plan.streams[plan.leader].stamps_ns
    first_ns, middle_ns = int(stamps_ns.min()), int(np.sort(stamps_ns)[len(stamps_ns) // 2])
    start_ns = max(first_ns, middle_ns - round(_CHECKED_SECONDS / 2 * 1e9))
    end_ns = min(int(stamps_ns.max()), start_ns + round(_CHECKED_SECONDS * 1e9))
    short = copy(plan)
    unplaced = {f"input.{role}_topic": LEFT_OUT for role in POSITION_ROLES}  # by so few fixes
    short.notes = []
    short.settings = updated(plan.settings, {"structure.enabled": False, **unplaced})
    short.streams = {
        role: stream.only((stream.stamps_ns >= start_ns) & (stream.stamps_ns <= end_ns))
        for role, stream in plan.streams.items()
        if role not in POSITION_ROLES
    }
    short.streams = {
        role: stream if len(stream.rows) else plan.streams[role].only(np.array([0]))
        for role, stream in short.streams.items()
    }
    return short, (start_ns - first_ns) / 1e9, (end_ns - first_ns) / 1e9


def _section(title: str, lines: list[str]) -> list[str]:
    return ["", title, *(f"  {line}" for line in lines)] if lines else []


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows)]
    return lines if rows else []
