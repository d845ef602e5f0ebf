"""Checks a file of fixes against the dive, and refuses one whose clock or axes are wrong."""

import time
from dataclasses import replace

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.positioning.alignment import LEAST_FIXES
from savor_ros.core.positioning.blunders import clock_offset, is_harmful, is_in_degrees, is_swapped
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.positioning.depths import ABOVE_WATER
from savor_ros.core.positioning.fixes import Fixes
from savor_ros.core.positioning.source import SourceKind


def check_fixes(
    chain: Chain, kind: SourceKind, fixes: Fixes, trusts_clock: bool, needs_depths: bool = True
) -> list[Fault]:
    """Raise InputError if the fixes do not belong to the track as they are given.

    With `trusts_clock`, a clock that seems wrong is returned as a fault instead. Depths above the
    water are refused only if the dive `needs_depths` from these fixes.
    """
    times, given, (start, end) = fixes.records["time"], fixes.records["place"], chain.times[[0, -1]]
    if not fixes.is_geographic and is_in_degrees(chain, times, given):
        raise InputError(
            f"{fixes.source} seems to give degrees where metres belong; head its columns longitude "
            f"and latitude, or for a topic replay with `input.{kind.name}_axes` set to lat_lon or "
            "lon_lat"
        )
    exchanged = replace(fixes, records=fixes.records.copy())
    exchanged.records["place"] = given[:, ::-1]
    places, swapped = (one.in_rough_metres()["place"] for one in (fixes, exchanged))
    if is_swapped(chain, kind, times, places, swapped):
        raise swapped_axes(fixes, "it draws the mirror image of the track")
    inside, faults = (times >= start) & (times <= end), []
    offset = clock_offset(chain, kind, times, places)
    if is_harmful(chain, offset):
        fault = kinds.FIXES_CLOCK(source=fixes.source, amount=_amount(offset), offset=f"{offset:g}")
        if not trusts_clock or inside.sum() < LEAST_FIXES:
            raise InputError(fault)
        faults.append(fault)
    if inside.sum() < LEAST_FIXES:
        raise InputError(
            f"only {inside.sum()} positions of {fixes.source} lie within the dive: they run from "
            f"{_iso(times[0])} to {_iso(times[-1])}, and the dive from {_iso(start)} to "
            f"{_iso(end)}; give this dive's file, or correct its clock with --time-offset SECONDS"
        )
    depths = fixes.records["depth"][inside & np.isfinite(fixes.records["depth"])]
    if needs_depths and len(depths) and np.median(depths) < ABOVE_WATER:
        raise InputError(
            f"the depths of {fixes.source} are negative ({np.median(depths):.1f} m), which is "
            "above the water; make them positive, or name that column `height`. If they are "
            "heights over the ellipsoid, take the sea's height off them, or delete the column"
        )
    return faults


def swapped_axes(fixes: Fixes, why: str) -> InputError:
    axes = "latitude and longitude" if fixes.is_geographic else "easting and northing"
    return InputError(
        f"{axes} seem to be swapped in {fixes.source}: {why}; exchange the two columns' names, or "
        "for a topic replay with `input.usbl_axes` or `input.navigation_axes` set"
    )


def _amount(offset: float) -> str:
    hours, side = abs(offset) / 3600, "behind" if offset > 0 else "ahead of"
    size = f"{hours:g} hour{'s' * (hours != 1)}" if hours >= 0.5 else f"about {abs(offset):g} s"
    return f"{size} {side}"


def _iso(seconds: float) -> str:
    try:
        return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))
    except (OverflowError, OSError):
        return f"{seconds:g} s"
