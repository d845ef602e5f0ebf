"""Finds the faults of a topic of positions: silence, a wrong clock and wrong axes."""

import numpy as np

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.core.geometry import Array
from savor_ros.core.positioning.alignment import LEAST_FIXES
from savor_ros.core.positioning.blunders import clock_offset, is_harmful, is_in_degrees, is_swapped
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.positioning.depths import ABOVE_WATER
from savor_ros.core.positioning.source import NAVIGATION, USBL
from savor_ros.onboard.navigation.history import ThinnedDive
from savor_ros.onboard.sensors import health

_KINDS = {USBL.name: USBL, NAVIGATION.name: NAVIGATION}
_LATEST = 60.0  # s by which a position may lag the poses, or lead them
_LONG_SILENCE = 300.0  # s, over which the odometry may drift by more than a fix's noise


def silences(name: str, history: ThinnedDive, lead: float | None, unfixed: int) -> list[Fault]:
    """The faults of a source that has sent too few positions, or has had gaps.

    `lead` is how far its last stamp was ahead of the poses, if it has sent any. `unfixed` counts
    its messages that held no position.
    """
    if (count := len(history.tables[name])) < LEAST_FIXES:
        if lead is not None and abs(lead) > _LATEST:
            return [_another_clock(name, lead)]
        why = f"it has given {count} position(s) meanwhile"
        if unfixed:
            why += f", and {unfixed} message(s) with none, as with a NavSatFix status below 0"
        return [kinds.NOT_PLACED(source=_KINDS[name].label, why=why).but(subject=name)]
    kind, faults = kinds.USBL_GAP if name == USBL.name else kinds.NAVIGATION_GAP, []
    for start, end in history.gaps(name):
        severity = Severity.WARNING if end - start > _LONG_SILENCE else kind.severity
        faults.append(
            kind(seconds=f"{end - start:.0f}").but(start=start, end=end, severity=severity)
        )
    return faults


def wrong_axes(
    name: str, chain: Chain, records: Array, axes: str, is_geographic: bool
) -> Fault | None:
    """The fault of a source whose axes are mirrored or in degrees. `axes` is its setting.

    A straight track looks the same in a mirror, so the sign of the depth is checked too.
    """
    places, depths = records["place"], records["depth"][np.isfinite(records["depth"])]
    source, parameter = _KINDS[name].label, f"input.{name}_axes"
    if not is_geographic and is_in_degrees(chain, records["time"], places):
        return kinds.POSITION_DEGREES(source=source, parameter=parameter).but(subject=name)
    if is_swapped(chain, _KINDS[name], records["time"], places, places[:, ::-1]):
        why = "it draws the mirror image of the track"
    elif axes == "auto" and len(depths) and np.median(depths) < ABOVE_WATER:
        why = f"it has the vehicle {-np.median(depths):.0f} m above the water"
    else:
        return None
    fault = kinds.POSITION_AXES(source=source, why=why, parameter=parameter)
    fix = "check that its driver does not swap latitude and longitude" if is_geographic else None
    return fault.but(subject=name, fix=fix or fault.fix)


def wrong_clock(name: str, chain: Chain, records: Array) -> list[Fault]:
    offset = clock_offset(chain, _KINDS[name], records["time"], records["place"])
    return [_another_clock(name, -offset)] if is_harmful(chain, offset) else []


def _another_clock(name: str, lead: float) -> Fault:
    parameters = f"input.{name}_topic", f"input.{name}_time_offset"
    fault = health.another_clock(f"the {_KINDS[name].label}", "the poses", lead, *parameters)
    return fault.at_most(Severity.WARNING).but(subject=name)
