"""Replays a short stretch of a bag, to hold its sensors against each other before a dive."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.plan import ReplayPlan
from savor_ros.ashore.replay.replay import run_plan
from savor_ros.ashore.showing import Show
from savor_ros.core.errors import InputError
from savor_ros.core.faults.kinds import BAD_INPUT
from savor_ros.core.faults.ledger import grouped
from savor_ros.core.settings.declaration import updated
from savor_ros.core.settings.inputs import LEFT_OUT, POSITION_ROLES

_SECONDS = 20.0  # long enough for the checks to reach a verdict
_MIN_DISTANCE = 1.0  # m; over less, axes, scales and clocks cannot be checked


def cross_checks(bag: Bag, plan: ReplayPlan, show: Show) -> Iterator[str]:
    """The result, as lines of text. The plan's own notes are not repeated."""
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
    """A plan for the middle of the bag, since a dive's ends are often on deck. Also its start and
    end, in seconds from the first stamp.
    """
    stamps_ns = plan.streams[plan.leader].stamps_ns
    first_ns, middle_ns = int(stamps_ns.min()), int(np.sort(stamps_ns)[len(stamps_ns) // 2])
    start_ns = max(first_ns, middle_ns - round(_SECONDS / 2 * 1e9))
    end_ns = min(int(stamps_ns.max()), start_ns + round(_SECONDS * 1e9))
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
