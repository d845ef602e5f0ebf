"""Finds the event that each of a reviewer's decisions is about, and applies the decision.

Numbers, distances and coordinates all change when a dive is refined or exported again. So a
decision names its event by when the vehicle passed it, and where it then lay from the vehicle. A
decision that finds no such event is never applied to another. It is reported instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.findings.profile import Pipe, Stretch
from savor_ros.ashore.importing.review import ADDED, REJECTED, RELABELLED, Decision, EventKey
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array, turn, yaw_of
from savor_ros.core.trajectory import Trajectory

JOINT = "field joint"
SPANS_AND_COVERS = "free span", "buried", "covered"
STATE_KINDS = *SPANS_AND_COVERS, "uncertain"  # the kinds of event that are a state of the pipe too

_END_SHIFT = (
    0.5,
    0.1,
    2.0,
)  # an end may move by these m plus this share of the length, up to these m
_LEAST_SHIFT = 0.2  # m along the pipe that even the shortest event may move
_ASIDE = 0.25  # m that an event may move sideways; a line beside it is farther off
_TURN_DEG = 15.0  # which tells apart the two pipes of a crossing
_REACH = 10.0  # m from the vehicle to a pipe that its camera or its sonar shows
_AGREEMENT = 2.0  # m between a KP and a time to the second that mean one place


@dataclass(frozen=True, eq=False)
class ListedEvent:
    """An event as it stands after the review."""

    pipe: int  # an index
    stretch: Stretch  # of the kind "rejected" if it is
    found_as: str  # the software's kind; empty if a reviewer added it
    time: float  # the stamp at which the vehicle passed its middle
    decision: Decision | None = None

    @property
    def action(self) -> str:
        return self.decision.action if self.decision else ""

    @property
    def is_open(self) -> bool:
        """Whether the software is unsure of it, and no reviewer has decided."""
        return self.stretch.needs_review and not self.action

    @property
    def middle(self) -> float:
        return (self.stretch.start + self.stretch.end) / 2


@dataclass(eq=False)
class Review:
    """The events of a dive, with the decisions applied that could be."""

    chart: SurveyChart
    pipes: Sequence[Pipe]  # as the software found them, in the map's frame
    events: list[ListedEvent] = field(default_factory=list)
    unapplied: list[tuple[Decision, str]] = field(default_factory=list)  # with the reason
    moot: list[Decision] = field(default_factory=list)  # they reject what is no longer found

    def __post_init__(self) -> None:
        track = self.chart.dive.track.trajectory
        times, first = np.unique(track.times, return_index=True)
        self._track = Trajectory(times, track.poses[first])

    def find(self, index: int, stretches: Sequence[Stretch]) -> None:
        """List what the software found on this pipe."""
        pipe = self.pipes[index]
        middles = np.array([(one.start + one.end) / 2 for one in stretches])
        times = self._passed(pipe.at(middles, pipe.top)).tolist()
        self.events += [
            ListedEvent(index, one, one.kind, time)
            for one, time in zip(stretches, times, strict=True)
        ]

    def apply(self, decisions: Sequence[Decision]) -> None:
        """Apply these, once all events are found. Two that contradict raise InputError."""
        shapes = np.array([self._shape(event) for event in self.events]).reshape(-1, 4)
        for decision in decisions:
            if decision.key is not None:
                self._decide(decision, decision.key, shapes)
        for decision in decisions:
            if decision.action == ADDED and (why := self._add(decision)):
                self.unapplied.append((decision, why))

    def key(self, event: ListedEvent, number: int) -> EventKey:
        x, y, heading, length = self._shape(event)
        pose = self._track.at(round(event.time, 3))
        yaw = yaw_of(pose)
        ahead, left = turn(-yaw)[:2, :2] @ ((x, y) - pose[:2, 3])
        figures = 1000 * event.time, 100 * ahead, 100 * left, np.degrees(heading - yaw) % 180
        return EventKey(
            number, event.found_as, *(round(float(n)) for n in (*figures, 100 * length))
        )

    def reviewed_pipe(self, index: int) -> tuple[Pipe, Array]:
        """The pipe with its events and states as reviewed, and who decided each station's state."""
        pipe, events = self.pipes[index], [e for e in self.events if e.pipe == index]
        states = np.array(pipe.states, object)
        deciders = np.full(len(states), "software")
        for event in events:  # those that were added come last
            kind = event.stretch.kind
            if event.action and (kind in STATE_KINDS or event.found_as in STATE_KINDS):
                within = (pipe.distance >= event.stretch.start) & (
                    pipe.distance <= event.stretch.end
                )
                deciders[within] = "reviewer"
                if kind != event.found_as:
                    states[within] = kind if kind in STATE_KINDS else "resting"
        standing = [
            event.stretch for event in events if event.stretch.kind not in (REJECTED, JOINT)
        ]
        standing.sort(key=lambda stretch: stretch.start)
        return replace(pipe, states=list(states), stretches=standing), deciders

    def _passed(self, points: Array) -> Array:
        track = self.chart.dive.track
        return np.interp(self.chart.log_at(points), track.log_distance, track.trajectory.times)

    def _shape(self, event: ListedEvent) -> tuple[float, float, float, float]:
        """The x and y of an event's middle, the pipe's heading there, and the event's length."""
        pipe, middle = self.pipes[event.pipe], np.array([event.middle])
        x, y, _ = pipe.at(middle, pipe.centre)[0]
        return x, y, pipe.heading_at(middle)[0], event.stretch.end - event.stretch.start

    def _is_in_dive(self, time: float) -> bool:
        return bool(self._track.times[0] - 1 <= time <= self._track.times[-1] + 1)

    def _decide(self, decision: Decision, key: EventKey, shapes: Array) -> None:
        is_same, overlaps = self._likeness(key, shapes)
        if is_same.sum() == 1:
            index = int(is_same.argmax())
            self.events[index] = _decided(self.events[index], decision)
        elif not (decision.action or decision.comment):
            return
        elif not self._is_in_dive(key.time_ms / 1000):
            self.unapplied.append((decision, "its time is outside this dive"))
        elif overlaps.any():
            there = self.events[int(overlaps.argmax())]
            length = there.stretch.end - there.stretch.start
            why = f"it was {key.length_cm / 100:.1f} m of '{key.kind}', and the software now finds "
            self.unapplied.append((decision, f"{why}{length:.1f} m of '{there.found_as}' there"))
        elif decision.action == REJECTED:
            self.moot.append(decision)
        else:
            self.unapplied.append((decision, f"the software no longer finds '{key.kind}' there"))

    def _likeness(self, key: EventKey, shapes: Array) -> tuple[Array, Array]:
        """Which events are the key's own, and which have taken its place, wholly or in part."""
        pose, length = self._track.at(key.time_ms / 1000), key.length_cm / 100
        yaw = yaw_of(pose)
        middle = pose[:2, 3] + turn(yaw)[:2, :2] @ (key.ahead_cm, key.left_cm) / 100
        heading = yaw + np.radians(key.turn_deg)
        along, aside = np.abs((shapes[:, :2] - middle) @ turn(heading)[:2, :2]).T
        is_parallel = np.abs(np.sin(shapes[:, 2] - heading)) < np.sin(np.radians(_TURN_DEG))
        is_near = is_parallel & (aside < _ASIDE) & self._is_in_dive(key.time_ms / 1000)
        is_near &= along < np.maximum((shapes[:, 3] + length) / 2 - _LEAST_SHIFT, _LEAST_SHIFT)
        kinds = np.array([event.found_as for event in self.events], str)
        shift = min(_END_SHIFT[0] + _END_SHIFT[1] * length, _END_SHIFT[2])
        has_its_ends = along + np.abs(shapes[:, 3] - length) / 2 <= shift
        is_rival = np.isin(kinds, STATE_KINDS if key.kind in STATE_KINDS else [key.kind])
        return is_near & has_its_ends & (kinds == key.kind), is_near & is_rival

    def _add(self, decision: Decision) -> str:
        """List a reviewer's own event, or give the reason why it cannot be."""
        if not self.pipes:
            return "no pipe is listed to put it on"
        times = [t for t in (decision.time, self._track.times[0] + decision.elapsed) if t == t]
        if not all(map(self._is_in_dive, times)):
            return "its time is outside this dive; give it in UTC"
        if not times and self.chart.route is None:
            return "it has only a KP, which needs --route"
        chosen = [
            i
            for i in range(len(self.pipes))
            if decision.pipe in (i + 1,) or math.isnan(decision.pipe)
        ]
        found = {index: self._distances(self.pipes[index], decision.kp, times) for index in chosen}
        found = {index: places for index, places in found.items() if np.isfinite(places).any()}
        if len(found) != 1:
            return "several pipes are there; fill in 'pipe'" if found else "no such pipe is there"
        ((index, places),) = found.items()
        if not np.ptp(places) <= _AGREEMENT:
            return "its 'kp', 'utc' and 'elapsed' name different places; keep one of them"
        pipe, half = self.pipes[index], float(np.nan_to_num(decision.length)) / 2
        start, end = np.clip([places[0] - half, places[0] + half], 0, pipe.distance[-1]).tolist()
        is_cut = end - start < 2 * half - _LEAST_SHIFT
        remark = "it runs on beyond the pipe that was measured" * is_cut
        stretch = Stretch(decision.kind, start, end, math.nan, math.nan, remark)
        if rival := next((e for e in self.events if e.pipe == index and _clash(stretch, e)), None):
            return f"'{rival.stretch.kind}' is listed there already; reject one of the two"
        time = times[0] if times else self._passed(pipe.at(places[:1], pipe.top))[0]
        self.events.append(ListedEvent(index, stretch, "", float(time), decision))
        return ""

    def _distances(self, pipe: Pipe, kp: float, times: Sequence[float]) -> Array:
        """The distance along the pipe of a KP and of each time. NaN where it is off the pipe."""
        found = []
        if self.chart.route is not None and not math.isnan(kp):
            chainage = np.maximum.accumulate(self.chart.located(pipe.centre)["kp"])
            found.append(np.interp(kp, chainage, pipe.distance, math.nan, math.nan))
        for time in times:
            away = self._track.at(time)[:2, 3] - pipe.centre[:, :2]
            nearest = int(np.linalg.norm(away, axis=1).argmin())
            along, aside = away[nearest] @ turn(pipe.heading_at(pipe.distance)[nearest])[:2, :2]
            is_on = abs(along) < _AGREEMENT and abs(aside) < _REACH
            found.append(pipe.distance[nearest] + along if is_on else math.nan)
        return np.array(found)


def _decided(event: ListedEvent, decision: Decision) -> ListedEvent:
    if (earlier := event.decision) and earlier.action:
        if decision.action and (decision.action, decision.kind) != (earlier.action, earlier.kind):
            raise InputError(
                f"{earlier.source} and {decision.source} decide one event differently; keep one"
            )
        return event
    if earlier and not (decision.action or decision.comment):
        return event
    stretch = event.stretch
    if decision.action == REJECTED:
        stretch = replace(stretch, kind=REJECTED)
    elif decision.action == RELABELLED:  # what the software measured was of another thing
        is_cover = {stretch.kind, decision.kind} == {"buried", "covered"}
        stretch = replace(
            stretch, kind=decision.kind, height=stretch.height if is_cover else math.nan
        )
    return replace(event, stretch=stretch, decision=decision)


def _clash(added: Stretch, event: ListedEvent) -> bool:
    """Whether the two would count one thing twice, or give the pipe two states at one place."""
    other = event.stretch
    overlap = min(added.end, other.end) - max(added.start, other.start)
    if {added.kind, other.kind} <= {*SPANS_AND_COVERS}:
        return overlap > _LEAST_SHIFT
    return added.kind == other.kind and bool(event.found_as) and overlap > -_LEAST_SHIFT
