"""Checks a bag's stamps before a replay, and puts its sensors on one clock."""

from collections.abc import Mapping

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.timeline import Stream, cleaned, clock_offset, clock_steps
from savor_ros.ashore.replay.problems import PlanProblems
from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.positioning.alignment import LEAST_FIXES
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.messages.roles import STAMPED_APART, clock_parameters, stuck_stamps

SONARS = ("mbes", "sonar")
_MAX_DELAY = 5.0  # s; a receiver may give its fix this late


def with_time_offset(role: str, stream: Stream, given: InputSettings) -> Stream:
    offsets = dict.fromkeys(SONARS, given.range_time_offset)
    offsets |= {"imu": given.imu_time_offset, "image": given.camera_time_offset}
    offsets |= {"dvl": given.dvl_time_offset, "pressure": given.pressure_time_offset}
    offsets |= {"usbl": given.usbl_time_offset, "navigation": given.navigation_time_offset}
    return stream.shifted(offsets.get(role, 0.0))


def usable_messages(bag: Bag, role: str, stream: Stream, problems: PlanProblems) -> Stream:
    """The stream without repeats and bad stamps, which are counted and noted."""
    count = len(stream.rows)
    if fault := health.too_fast(count, stream.intervals.sum()):
        raise InputError(fault)
    stream, dropped = cleaned(bag, stream)
    for cause, number in dropped.items():
        problems.counts[f"{role} messages left out"] += number
        left_out = f"{number} of {count} messages on {stream.topic} {cause}"
        problems.notes.append(kinds.MESSAGES_LEFT_OUT.of(left_out))
    if not len(stream.rows):
        raise InputError("no message has a usable stamp; check the driver")
    if role in STAMPED_APART and (stuck := stream.stuck):
        problems.counts[f"{role} messages with a stuck stamp"] += stuck
        problems.notes.append(stuck_stamps(stream.topic, stuck))
    return stream


def check_clocks(
    streams: Mapping[str, Stream],
    leading_role: str,
    max_wait: float,
    problems: PlanProblems,
    is_video: bool = False,
) -> None:
    """Compare each stream's clock with the leader's, whose stamps the poses take.

    An encoder holds video back, so all of a recording's video can be older than the rest.
    """
    leader = streams[leading_role]
    if steps := clock_steps(leader):
        stamp = leader.stamps_ns[steps[0] - 1] / 1e9
        cause = f"the clock of {leader.topic} is set back {len(steps)} time(s)"
        step = kinds.CLOCK_SET_BACK.worded(
            f"{cause}, first after stamp {stamp:.3f}", "keep it from stepping during a dive"
        )
        problems.notes.append(step.but(start=float(stamp), end=float(stamp)))
    delay = -leader.lead if is_video and 0 < -leader.lead < health.MAX_DELAY else 0.0
    offsets = {role: _offset_beyond(delay, stream, leader) for role, stream in streams.items()}
    others = [role for role in ("imu", "pressure") if role in offsets]
    if leading_role == "dvl" and others and all(offsets[role] for role in others):
        reference = streams[others[0]]  # the leader is the odd one out
        problems.faults.append(_another_clock("dvl", leader, reference, -offsets[others[0]]))
        return
    for role, offset in offsets.items():
        stream = streams[role]
        if role in SONARS:
            if fault := health.different_clocks(leader.topic, stream.topic, offset, max_wait):
                problems.faults.append(fault)
        elif offset:
            fault = _another_clock(role, stream, leader, offset)
            if role == "gnss" and abs(offset) <= _MAX_DELAY:
                problems.notes.append(fault.at_most(Severity.ADVICE))
            else:
                problems.faults.append(fault)


def require_same_clock(role: str, stream: Stream, leader: Stream) -> None:
    if offset := clock_offset(stream, leader):
        raise InputError(_another_clock(role, stream, leader, offset))


def require_fixes_within(role: str, stream: Stream, leader: Stream) -> None:
    """Refuse fixes that are on another clock.

    Fixes come late and need not span the dive. An offset therefore counts only if too few of them
    fall within the dive.
    """
    first_ns, last_ns = leader.stamps_ns.min(), leader.stamps_ns.max()
    within = ((stream.stamps_ns >= first_ns) & (stream.stamps_ns <= last_ns)).sum()
    if within < LEAST_FIXES and abs(offset := clock_offset(stream, leader)) > _MAX_DELAY:
        raise InputError(_another_clock(role, stream, leader, offset))


def _offset_beyond(delay: float, stream: Stream, leader: Stream) -> float:
    offset = health.beyond_delay(clock_offset(stream, leader), delay)
    return offset if abs(offset) >= health.MAX_CLOCK_OFFSET else 0.0


def _another_clock(role: str, stream: Stream, leader: Stream, offset: float) -> Fault:
    return health.another_clock(stream.topic, leader.topic, offset, *clock_parameters(role))
