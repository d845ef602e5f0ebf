"""The report's title block: what was surveyed and when, in which coordinates, and who signs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from savor_ros.ashore import software
from savor_ros.ashore.bags.names import dive_name
from savor_ros.ashore.clock import utc
from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.tides import knows_the_surface
from savor_ros.ashore.report import html

_SIGNERS = "Prepared", "Checked", "Approved"


def title_figures(chart: SurveyChart, facts: Mapping[str, Any]) -> dict[str, Any]:
    """What summary.json holds under `title`. An export's facts may name the project and more."""
    dive, place = chart.dive, chart.place
    times, folder = dive.track.trajectory.times, dive.segment.resolve().parents[1]
    transformation = place.datum.transformation
    return {
        "project": None,
        "dive": dive_name(folder / Path(facts.get("bag", ""))),
        "vehicle": None,
        "start": utc(times[0]),
        "end": utc(times[-1]),
        "coordinates": place.description,
        "transformation": transformation and transformation.title,
        "vertical_datum": None,
        "software": f"savor_ros {software.release()} (code {software.code_digest()})",
    } | {name: value for name, value in facts.get("title", {}).items() if value}


def title_block(title: Mapping[str, Any], chart: SurveyChart) -> str:
    """A field that was not given is left blank, to be filled in by hand."""
    (day, start), (last_day, end) = (
        title[name].rstrip("Z").split("T") for name in ("start", "end")
    )
    level = "the sea's surface" if knows_the_surface(chart) else "the origin of the dive's frame"
    datum = title["vertical_datum"] or f"{level}, not reduced for tide"
    fields = {
        "Project": title["project"] or "",
        "Dive": title["dive"],
        "Vehicle": title["vehicle"] or "",
        "Date": f"{day}, {start} to {f'{last_day}, ' * (last_day != day)}{end} UTC",
        "Coordinates": title["coordinates"],
        "Datum transformation": _transformation(chart),
        "Depths": f"Metres below {datum}",
        "Software": title["software"],
    }
    cells = "".join(f"<div><b>{name}</b>{html.text(text)}</div>" for name, text in fields.items())
    signers = "".join(f"<div><b>{name} by: name, date and signature</b></div>" for name in _SIGNERS)
    return (
        f'<header><p>Survey report</p><div id="title">{cells}</div>'
        f'<div id="signatures">{signers}</div></header>'
    )


def _transformation(chart: SurveyChart) -> str:
    if (used := chart.place.datum.transformation) is None:
        return "None"
    accuracy = "of unknown accuracy" if used.accuracy is None else f"good to {used.accuracy:g} m"
    return f"{used.title}, {accuracy}"
