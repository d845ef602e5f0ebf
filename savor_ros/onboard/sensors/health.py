"""Checks of topics, clocks and mounts, live and offline. Each gives a fault, or None."""

from collections import defaultdict, deque
from collections.abc import Sequence
from statistics import median

import numpy as np

from savor_ros.core.camera import Pinhole
from savor_ros.core.errors import MAX_RATE
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.geometry import Array, invert, transform
from savor_ros.core.transforms import BODY_FROM_OPTICAL

MAX_CLOCK_OFFSET = 1.0  # s; less cannot be told from a driver's delay
MAX_DELAY = 10.0  # s; a sensor that seems later than this is on another clock

_MAX_NODE_CLOCK_OFFSET = 60.0  # s; stamps further from the node's clock are a bag's
_MAX_DROPPED = 0.1  # of the frames, before a node counts as falling behind
_MIN_IN_VIEW = 0.02  # of the returns, for the sonar to count as in the camera's view
_MAX_BURST = 100  # messages that may come at once, whatever the rate


def silent_topic(label: str, parameter: str, topic: str, candidates: Sequence[str]) -> Fault:
    cause = f"no {label} messages on {topic}" if topic else f"no {label} topic was found"
    others = [other for other in candidates if other != topic]
    fix = f"set `{parameter}` to {' or '.join(others)}"
    if not others:
        cause, fix = f"{cause}, and no other topic has a fitting type", "check that its driver runs"
    return kinds.TOPIC_SILENT.worded(cause, fix).but(subject=" ".join([topic, *others]))


def several_topics(label: str, parameter: str, candidates: Sequence[str]) -> Fault:
    return kinds.SEVERAL_TOPICS.worded(
        f"several topics could be the {label}", f"set `{parameter}` to {' or '.join(candidates)}"
    )


def incompatible_qos(topic: str, policy: str) -> Fault:
    cause = f"the publisher of {topic} has incompatible QoS ({policy}), so nothing arrives"
    return kinds.INCOMPATIBLE_QOS.worded(cause, kinds.INCOMPATIBLE_QOS.fix)


def zero_stamps(topic: str) -> Fault:
    return kinds.ZERO_STAMPS(topic=topic)


def beyond_delay(lead: float, delay: float) -> float:
    """The part of a sensor's lead over the images that their delay does not explain."""
    return lead - min(max(lead, 0.0), delay)


def images_late(delay: float) -> Fault | None:
    return kinds.IMAGES_LATE(delay=f"{delay:.1f}") if delay >= MAX_CLOCK_OFFSET else None


def different_clocks(
    camera_topic: str, range_topic: str, offset: float, max_wait: float = 0.0
) -> Fault | None:
    """`offset` is how far the sonar's stamps are ahead of the camera's, in seconds.

    A sonar that is late looks the same, so a lag within the odometry's `max_wait` is let pass.
    """
    if -max(MAX_CLOCK_OFFSET, max_wait) < offset < MAX_CLOCK_OFFSET:
        return None
    may_be_late = -MAX_DELAY < offset < 0
    if_late = "; if it is only that late, set `odometry.max_wait` above it" if may_be_late else ""
    return kinds.SONAR_CLOCK.worded(
        f"camera and sonar are on different clocks: {range_topic} is stamped {abs(offset):.2f} s "
        f"{'ahead of' if offset > 0 else 'behind'} {camera_topic}",
        f"synchronise them, or add {-offset:.2f} to `input.range_time_offset`{if_late}",
    )


def another_clock(
    topic: str, reference: str, offset: float, topic_parameter: str, offset_parameter: str
) -> Fault:
    """`offset` is how far the stamps on `topic` are ahead. Either parameter may be empty."""
    fixes = ["synchronise them"]
    fixes += [f"add {-offset:.2f} to `{offset_parameter}`"] * bool(offset_parameter)
    fixes += [f"set `{topic_parameter}` to none"] * bool(topic_parameter)
    return kinds.ANOTHER_CLOCK.worded(
        f"{topic} is stamped {offset:+.2f} s from {reference}, as if on another clock",
        f"{', '.join(fixes[:-1])}, or {fixes[-1]}",
    )


def too_fast(count: int, span: float) -> Fault | None:
    """A fault if this many messages, stamped over `span` seconds, exceed the rate limit."""
    if count <= _MAX_BURST + MAX_RATE * span:
        return None
    return kinds.TOO_FAST.worded(
        f"{count} messages are stamped within {span:.3g} s, over the limit of {MAX_RATE} Hz",
        "check that the driver's stamps advance, and are in seconds",
    )


def left_out(label: str, fault: str) -> Fault:
    """The track holds without that sensor, so whatever was wrong with it is only advice."""
    found = kinds.SENSOR_LEFT_OUT.of(fault)
    return found.but(cause=f"the {label} is left out: {found.cause}", severity=Severity.ADVICE)


def about(subject: str, fault: str) -> Fault:
    """Named after the topic or the parameter that it concerns, unless it says so itself."""
    found = kinds.BAD_INPUT.of(fault)
    return found if subject in found else found.but(cause=f"{subject}: {found.cause}")


def sim_time(
    use_sim_time: bool, clock_is_published: bool, stamp_ns: int, node_now_ns: int
) -> Fault | None:
    if use_sim_time and not clock_is_published:
        return kinds.SIM_TIME.worded(
            "`use_sim_time` is set but nothing publishes /clock",
            "play the bag with --clock, or unset it",
        )
    offset = abs(stamp_ns - node_now_ns) / 1e9
    if use_sim_time or not clock_is_published or offset < _MAX_NODE_CLOCK_OFFSET:
        return None
    return kinds.SIM_TIME.worded(
        f"/clock is published and the stamps are {offset:.0f} s from this computer's time, but "
        "`use_sim_time` is not set",
        "launch with use_sim_time:=true",
    )


def falling_behind(dropped: int, handled: int) -> Fault | None:
    """A fault if too many frames of one recent interval were dropped."""
    if dropped < 2 or dropped <= _MAX_DROPPED * (dropped + handled):
        return None
    return kinds.FALLING_BEHIND(dropped=dropped, frames=dropped + handled)


def share_in_view(points: Array, base_from_camera: Array, camera: Pinhole) -> float:
    """The fraction of the sonar's returns, given in the base frame, that the camera sees."""
    seen = camera.contains(camera.project(transform(invert(base_from_camera), points)))
    return float(seen.mean()) if len(points) else 0.0


def out_of_view(
    points: Array, base_from_camera: Array, camera: Pinhole, camera_frame: str
) -> Fault | None:
    """A fault if the camera never sees these returns, given in the base frame."""
    if not len(points) or share_in_view(points, base_from_camera, camera) >= _MIN_IN_VIEW:
        return None
    turned = share_in_view(points, base_from_camera @ BODY_FROM_OPTICAL, camera)
    if turned >= _MIN_IN_VIEW and "optical" not in camera_frame:
        return kinds.NOT_OPTICAL.worded(
            f"the camera frame '{camera_frame}' is not optical: the sonar's footprint lies along "
            "its x axis",
            kinds.NOT_OPTICAL.fix,
        )
    # A sonar ahead of the camera will do, if the vehicle carries the view over its footprint.
    sonar_range = np.median(np.linalg.norm(points - base_from_camera[:3, 3], axis=1))
    for travel in np.linspace(-sonar_range, sonar_range, 9):
        if share_in_view(points - (travel, 0, 0), base_from_camera, camera) >= _MIN_IN_VIEW:
            return None
    view, footprint = base_from_camera[:3, 2], np.median(points, axis=0)
    return kinds.OUT_OF_VIEW.worded(
        f"the sonar is never in the camera's view: in the base frame the camera looks along "
        f"{_short(view)} and the returns lie around {_short(footprint)} m",
        "check both mounts, and that the camera's frame is optical",
    )


class ClockWatch:
    """Compares the clocks of sensors through the one steady clock that sees them all arrive."""

    def __init__(self) -> None:
        self._leads: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=15))

    def saw(self, name: str, stamp_ns: int, now: float) -> None:
        self._leads[name].append(stamp_ns / 1e9 - now)

    def offset(self, name: str, reference: str) -> float | None:
        """How far the stamps of `name` are ahead; None until both have been seen a few times."""
        mine, theirs = self._leads[name], self._leads[reference]
        return median(mine) - median(theirs) if min(len(mine), len(theirs)) >= 3 else None


def _short(vector: Array) -> str:
    return "(" + ", ".join(f"{value + 0.0:g}" for value in vector.round(1)) + ")"
