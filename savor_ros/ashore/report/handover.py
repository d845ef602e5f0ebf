"""The parts of the report that go by KP: events, changes, tolerance and cross profiles."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.ashore.clock import hours_minutes_seconds
from savor_ros.ashore.deliverables.handover import PipeHandover
from savor_ros.ashore.deliverables.reviewing import JOINT
from savor_ros.ashore.deliverables.tables import rows_of
from savor_ros.ashore.findings.cross_profiles import OFFSETS
from savor_ros.ashore.importing.review import REJECTED, RELABELLED
from savor_ros.ashore.report import html
from savor_ros.ashore.report.figures import Figure
from savor_ros.ashore.report.plotting import (
    BLUE,
    ORANGE,
    Spec,
    heatmap,
    numbers,
    plan,
    sheet_layout,
    track_on,
)
from savor_ros.ashore.report.preview import Preview
from savor_ros.core.geometry import Array
from savor_ros.store.dive import Track

_MOST_STILLS = 300  # in the page, with field joints last; the folder has them all
_MOST_PROFILES = 200
_CHANGE_RANGE = 0.3  # m at the ends of the colour scale
_BY_KP = {"kp_start": "KP from", "kp_end": "to", "dcc": "DCC"}
_BY_DISTANCE = {"pipe_start": "along the pipe, from", "pipe_end": "to"}
_BY_LOG = {"log_start": "log from", "log_end": "to"}
_BOUNDS = {"bound_horizontal": "±&nbsp;horiz.", "bound_vertical": "±&nbsp;vert."}
_EVENTS = {"length": "length", "gap_or_cover": "gap or cover"}
_EVENTS |= {"length_over_diameter": "L/D", "gap_over_diameter": "gap/D"}
_ROW_CLASSES = {REJECTED: "rejected", "to review": "open"}
_CHANGES = {"length_before": "length was", "length_now": "is", "height_before": "gap was"}
_CHANGES |= {"height_now": "is", "moved_right": "moved right", "moved_up": "up"}


def leading_tables(handover: PipeHandover, directory: Path) -> Iterator[str]:
    """The sections of HTML that follow the verdict. `directory` holds the stills."""
    by_kp = handover.chart.route is not None
    place = {"pipe": "pipe"} if len(handover.pipes) > 1 else {}
    place |= _BY_KP if by_kp else _BY_DISTANCE
    units = "KP is in km and the rest in metres; DCC is positive to the right, facing rising KP."
    units = units if by_kp else "In metres."
    if unapplied := handover.figures.get("review", {}).get("not_applied"):
        names = {
            name: name for name in ("source", "decision", "kind", "reviewer", "comment", "reason")
        }
        caption = "They change no listing. Decide anew on what is there now, and delete these rows."
        yield _section("Decisions that were not applied", caption, unapplied, names)
    if events := rows_of(handover.events):
        pictured = sorted((e for e in events if e["still"]), key=lambda e: e["kind"] == JOINT)
        for event in pictured[:_MOST_STILLS]:
            jpeg = base64.b64encode((directory / event["still"]).read_bytes()).decode()
            event["still"] = html.Markup(f'<img alt="still" src="data:image/jpeg;base64,{jpeg}">')
        names = {"event": "", "kind": "event", "utc": "time", **place, **_EVENTS, **_BOUNDS}
        names |= {"confidence": "confi&shy;dence", "decided_by": "decided by", "still": "still"}
        caption = (
            f"{units} The bounds hold 95 %. The time is when the vehicle passed the middle, "
            "in UTC and from the start of the dive. The confidence is the software's, from 0 to 1."
            '<span class="screen"> Point at a still to enlarge it.</span>'
        )
        classes = [_ROW_CLASSES.get(event["decision"], "") for event in events]
        yield _section("Events", caption, [*map(_in_words, events)], names, classes)
    if handover.comparison and (changes := rows_of(handover.comparison.changes)):
        names = {"kind": "change", **place, **_CHANGES}
        yield _section("Changes since the previous dive", units, changes, names)
    if misses := handover.figures.get("tolerance", {}).get("misses"):
        rows = [
            miss
            | {"of": f"pipe {miss['pipe']}" if miss["pipe"] else "track"}
            | {"fault": "under a fault" * miss["is_under_fault"]}
            for miss in misses
        ]
        names = {"of": "", **(_BY_KP if by_kp else _BY_LOG), **_BOUNDS, "fault": ""}
        yield _section(
            "Where the tolerance is missed", "With the widest bounds there.", rows, names
        )


def handover_figures(handover: PipeHandover, preview: Preview | None) -> Iterator[Figure]:
    if handover.comparison and preview and len(handover.comparison.sample):
        yield _depth_difference(preview, handover.chart.dive.track, handover.comparison.sample)
    if handover.five_point:
        yield _cross_profiles(handover)


def _cross_profiles(handover: PipeHandover) -> Figure:
    """The profiles with a slider, which starts where the pipe stands highest over the bed."""
    listing, datum = handover.five_point, handover.chart.place.offset[2]
    heights = np.concatenate([profiles.heights for profiles in handover.profiles])
    highest = np.nan_to_num(listing["top_over_bed"]).argmax()
    rows = np.union1d(np.arange(0, len(heights), len(heights) // _MOST_PROFILES + 1), [highest])
    points = ("mean_left", "near_left", "top", "near_right", "mean_right")
    offsets = np.column_stack([listing.get(f"offset_{n}", np.zeros(len(heights))) for n in points])
    depths = np.column_stack([listing[f"depth_{name}"] for name in points])
    views = [
        {
            "x": [numbers(OFFSETS), numbers(offsets[row])],
            "y": [numbers(-(heights[row] + datum)), numbers(depths[row])],
        }
        for row in rows
    ]
    first = int(np.searchsorted(rows, highest))
    data: list[Spec] = [
        {"name": "ground", "mode": "lines", "line": {"color": BLUE}},
        {"name": "five points", "mode": "markers", "marker": {"color": ORANGE, "size": 9}},
    ]
    for trace, x, y in zip(data, views[first]["x"], views[first]["y"], strict=True):
        trace |= {"type": "scatter", "x": x, "y": y}
    steps = [
        {"label": f"{kp:.3f}", "method": "restyle", "args": [view]}
        for kp, view in zip(listing["kp"][rows], views, strict=True)
    ]
    slider = {"steps": steps, "active": first, "currentvalue": {"prefix": "KP "}, "pad": {"t": 45}}
    layout = plan("to the right of the pipe (m)", "depth (m)")
    layout |= {"sliders": [slider], "height": 440}
    layout["yaxis"]["autorange"] = "reversed"
    caption = "Facing rising KP. Drag the slider along the pipe."
    return Figure("cross-profiles", "Cross profiles", caption, data, layout)


def _depth_difference(preview: Preview, track: Track, sample: Array) -> Figure:
    places = preview.on_sheet(sample * (1, 1, 0))
    grid, limits = preview.depth_grid, (-_CHANGE_RANGE, _CHANGE_RANGE)
    rise = grid.means(places, sample[:, 2:])[..., 0]
    data = [heatmap(rise, grid, limits, "RdBu", "rise (m)"), track_on(preview, track)]
    layout = sheet_layout(preview, grid)
    caption = (
        "Blue is scoured and red has risen. A thin line along an edge, or a band across the whole "
        "swath, is more likely an error of one track."
    )
    return Figure("difference", "Depth against the previous dive", caption, data, layout)


def _in_words(event: dict[str, Any]) -> dict[str, Any]:
    """An event's row, with its kind, its time and its decision as the report shows them."""

    def lines(first: str, *rest: str) -> html.Markup:
        return html.Markup(
            first + "".join(f"<small>{html.text(one)}</small>" for one in rest if one)
        )

    decision, found_as = event["decision"], event["found_as"]
    kind = f"<s>{found_as}</s>" if decision == REJECTED else html.text(event["kind"])
    who = html.text(event["reviewer"] or "reviewer")
    decider = "software" if event["decided_by"] == "software" else f"<b>{who}</b>"
    return event | {
        "kind": lines(kind, event["remark"]),
        "utc": lines(event["utc"][11:-1], f"+{hours_minutes_seconds(event['elapsed'])}"),
        "decided_by": lines(
            decider, decision + f", was {found_as}" * (decision == RELABELLED), event["comment"]
        ),
    }


def _section(
    title: str,
    caption: str,
    rows: Sequence[Mapping[str, Any]],
    names: Mapping[str, str],
    classes: Sequence[str] = (),
) -> str:
    cells = ([_cell(name, row[name]) for name in names] for row in rows)
    table = html.table(cells, [*names.values()], classes)
    return f'<h2>{title}</h2><p class="caption">{caption}</p>{table}'


def _cell(name: str, value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return f"{value:.{4 if name.startswith('kp') else 2}f}" if np.isfinite(value) else ""
