"""Finds a bag's USBL among its topics of positions, and says which are passed over."""

import re
from contextlib import suppress

import numpy as np

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.discovery import samples
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import PositionSample
from savor_ros.core.positioning.alignment import LEAST_FIXES
from savor_ros.core.settings import Settings
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.onboard.sensors.messages.positions import to_position
from savor_ros.onboard.sensors.messages.roles import (
    LEFT_OUT,
    NOT_THE_VEHICLE,
    ROLES,
    USBL_NAME,
    candidates,
    topic_flag,
    topic_of,
    why_unplaceable,
)

_SAMPLES = 60
_GRAVITY = 9.81
_DEEP = 3.0  # m, where no antenna hears a satellite
_SAME_DEPTH = 2.0, 0.03  # m, and of the depth
_MOST = 0.7  # of the fixes; the rest may be wild
_DESCENT = 10.0  # m; a ship's height over the ellipsoid may equal one depth by chance, but not two
_GNSS_NAME = re.compile(r"gps|gnss", re.IGNORECASE)


def find_usbl(bag: Bag, settings: Settings, notes: list[str]) -> str | None:
    """The one topic that is the vehicle's USBL by its name, or by fixes at the vehicle's depth."""
    taken = {"/" + topic_of(settings, role).strip("/") for role in ROLES}
    graph = {n: topic.type for n, topic in bag.topics.items() if topic.count and n not in taken}
    typed = [name for name, kind in graph.items() if kind in ROLES["usbl"].types]
    fixes = {
        name: _fresh_fixes(bag, name, settings)
        for name in typed
        if USBL_NAME.search(name) or graph[name] in ROLES["gnss"].types
    }
    usable = {name: graph[name] for name in fixes if len(fixes[name]) >= LEAST_FIXES}
    found = candidates("usbl", usable, settings)
    depths = _depths(bag, settings) if usable and not found else None
    deep = {name: _while_deep(bag, fixes[name], depths) for name in usable if not found}
    found = found or [
        name
        for name in usable
        if depths is not None
        and not NOT_THE_VEHICLE.search(name)
        and _follows(name, deep[name], depths)
    ]
    flag, why = topic_flag("usbl"), why_unplaceable(settings)
    if not why and topic_of(settings, "navigation") not in ("", LEFT_OUT):
        why = f"the vehicle's navigation places the dive; give {flag} too to use both"
    if not why and len(found) > 1:
        why = f"several topics could be the USBL; name one with {flag}"
    if found and not why:
        return found[0]
    notes += [f"{name} is not used as a USBL: {why}" for name in found]
    for name in () if found else fixes:
        if name in usable and (USBL_NAME.search(name) or deep[name]):
            notes.append(
                f"{name} is not used as a USBL, since it may be a ship's position; if it is the "
                f"vehicle's, give {flag} {name}"
            )
        elif USBL_NAME.search(name):
            notes.append(
                f"{name} is not used as a USBL: it holds too few stamped fixes that differ"
            )
    return None


def _fresh_fixes(bag: Bag, topic: str, settings: Settings) -> list[PositionSample]:
    """A sample of the topic's distinct fixes. Under water, a GNSS may repeat its last one."""
    fresh: dict[bytes, PositionSample] = {}
    with suppress(InputError, AttributeError):
        for message in samples(bag, topic, _SAMPLES):
            fix = to_position("usbl", message, settings.input)
            if fix.stamp_ns > 0 and np.isfinite(fix.place).all():
                fresh.setdefault(fix.place.tobytes(), fix)
    return list(fresh.values())


def _depths(bag: Bag, settings: Settings) -> tuple[Array, Array] | None:
    """Times and depths, by the pressure sensor that reads highest."""
    own, found = settings.navigation, []
    for name, topic in bag.topics.items():
        if topic.count and topic.type in ROLES["pressure"].types:
            with suppress(InputError):
                read = samples(bag, name, 4 * _SAMPLES)
                rows = sorted((stamp_ns(m.header) / 1e9, m.fluid_pressure) for m in read)
                times, pressures = np.nan_to_num(np.array(rows)).T
                depths = (pressures - own.surface_pressure) / (own.water_density * _GRAVITY)
                found.append((times, depths))
    return max(found, key=lambda one: one[1].max(), default=None)


def _while_deep(
    bag: Bag, fixes: list[PositionSample], depths: tuple[Array, Array] | None
) -> list[PositionSample]:
    """The fixes that came while the vehicle was too deep for a GNSS.

    Without a pressure sensor, fixes count as such if they keep coming all through the bag.
    """
    times = np.sort([fix.time for fix in fixes])
    if depths is None:
        covered = np.median(np.diff(times)) * len(times)
        return fixes if covered > _MOST * (bag.end_ns - bag.start_ns) / 1e9 else []
    deep = [fix for fix in fixes if np.interp(fix.time, *depths) > _DEEP]
    return deep if len(deep) >= LEAST_FIXES else []


def _follows(topic: str, fixes: list[PositionSample], depths: tuple[Array, Array]) -> bool:
    """Whether the fixes have the vehicle's depth, which a ship's or a stale fix does not."""
    if not fixes:
        return False
    true = np.interp([fix.time for fix in fixes], *depths)
    agrees = np.abs([fix.depth for fix in fixes] - true) < _SAME_DEPTH[0] + _SAME_DEPTH[1] * true
    if agrees.mean() < _MOST:
        return False
    return not _GNSS_NAME.search(topic) or float(np.ptp(true[agrees])) > _DESCENT
