"""Writes a campaign's index.html and campaign.json, with a row for each dive."""

import json
import os
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from savor_ros.ashore.campaign.plan import INDEX, LISTING, dives_in
from savor_ros.ashore.campaign.state import STAGES, DiveState, read_state
from savor_ros.ashore.report import html
from savor_ros.store.atomic import write_atomically
from savor_ros.store.summary import read_summary

VERSION = 1
_LINKS = {
    "report.html": "report",
    "events.csv": "events",
    "five_point.csv": "listing",
    "survey.gpkg": "GeoPackage",
    "landmarks.csv": "landmarks",
}
_SETBACKS = {
    ("replay", "failed"): "Not replayed",
    ("refine", "failed"): "Not refined",
    ("export", "failed"): "Not exported",
    ("export", "partial"): "Exported without the route",
}
_STYLE = """<style>
table { width: 100% } th, td { padding: .45em 1em .45em 0 } td p { margin: 0 0 .2em }
summary { cursor: pointer } td:first-child, td:last-child { min-width: 9em }
td:nth-child(2), td:nth-child(3), td a { white-space: nowrap }
b.grade { padding: .1em .6em; border-radius: .3em; color: white; background: #c92a2a }
b.good { background: #2b8a3e } b.check { background: #b35c00 }
b.unfinished, b.done { background: #6b7280 } .setback { color: #c92a2a }
</style>"""

Row = dict[str, Any]


def dive_row(folder: Path, cause: str | None = "") -> Row:
    """What the folder of a dive holds, as a row of campaign.json.

    `cause` is empty if this run's job recorded its outcome, and None while the job has not ended.
    Any other value says why the job failed.
    """
    state = read_state(folder) or DiveState("")
    stages = state.stages if cause == "" else {}
    problems = [f"Not finished: {cause}"] if cause else []
    problems += [
        f"{_SETBACKS.get((name, outcome.status), name)}: {outcome.cause}"
        for name, outcome in stages.items()
        if outcome.status != "done"
    ]
    statuses = {name: stages[name].status if name in stages else None for name in STAGES}
    is_exported = statuses["export"] in ("done", "partial")
    if is_exported or (statuses["replay"] == "done" and "tiles" not in stages["replay"].files):
        status = "partial" if problems else "done"
    else:
        has_failed = cause or "failed" in (statuses["replay"], statuses["export"])
        status = "failed" if has_failed else "unfinished"
    summary = read_summary(folder) if is_exported else {}
    made = [name for outcome in stages.values() for name in outcome.files]
    logs = [f"{name}.log" for name in stages]
    return {
        "name": folder.name,
        "bag": state.bag,
        "status": status,
        "grade": summary.get("grade"),
        "stages": statuses,
        "problems": problems,
        "refined": bool(summary.get("refinement")),
        "log_distance": summary.get("log_distance"),
        "coordinates": summary.get("coordinates"),
        **{name: (summary.get("route") or {}).get(name) for name in ("kp_start", "kp_end")},
        "tolerance": (summary.get("tolerance") or {}).get("verdict"),
        "events": Counter(event["kind"] for event in summary.get("events", ())),
        "verdict": summary.get("verdict", []),
        "faults": [*dict.fromkeys(fault["code"] for fault in summary.get("faults", ()))],
        "files": [name for name in (*made, *logs) if (folder / name).is_file()],
        "is_earlier": False,
    }


def earlier_rows(output: Path, besides: Mapping[Path, Row]) -> list[Row]:
    """The rows of the dives that other runs replayed, and this one does not name."""
    others = [f for f, state in dives_in(output).items() if state.bag_key and f not in besides]
    return [dive_row(folder) | {"is_earlier": True} for folder in others]


def label(row: Row) -> str:
    return str(row["grade"] or row["status"])


def headline(rows: list[Row]) -> str:
    counts = ", ".join(f"{count} {name}" for name, count in Counter(map(label, rows)).most_common())
    partial = sum(row["status"] == "partial" for row in rows)
    return f"{len(rows)} dive{'s' * (len(rows) != 1)}: {counts}" + (
        f"; {partial} only partly processed" if partial else ""
    )


def write_index(output: Path, rows: list[Row]) -> None:
    rows = sorted(rows, key=lambda row: re.sub(r"\d+", lambda n: n[0].zfill(20), row["name"]))
    listing = {"format": "savor campaign", "version": VERSION, "dives": rows}
    write_atomically(output / LISTING, json.dumps(listing, indent=1) + "\n")
    labels = {*map(label, rows)}
    is_good = labels <= {"good", "done"} and not any(row["problems"] for row in rows)
    grade = "poor" if labels & {"poor", "unusable", "failed"} else "good" if is_good else "check"
    length = sum(row["log_distance"] or 0 for row in rows)
    head = "".join(f"<th>{name}</th>" for name in ("Dive", "Grade", "Extent", "Findings", "Files"))
    body = (
        html.verdict(grade, headline(rows), [f"{length:,.0f} m of log distance are exported."])
        + f"<table><tr>{head}</tr>{''.join(map(_table_row, rows))}</table>"
    )
    html.write_page(output / INDEX, html.text(f"Campaign {output.name}"), _STYLE + body)


def _table_row(row: Row) -> str:
    def link(file: str, text: str) -> str:
        return f'<a href="{quote(os.fsencode(row["name"]))}/{file}">{text}</a>'

    links = [link(file, text) for file, text in _LINKS.items() if file in row["files"]]
    findings = [f'<p class="setback">{html.text(problem)}</p>' for problem in row["problems"]]
    if row["grade"]:
        logs = [link(file, file) for file in row["files"] if file.endswith(".log")]
        findings.append(
            f"<details><summary>{html.text(_in_short(row))}</summary>"
            f"<p>{html.text(' '.join(row['verdict']))}</p><p>{' '.join(logs)}</p></details>"
        )
    else:
        failed = [f"{name}.log" for name, status in row["stages"].items() if status == "failed"]
        links += [link(file, file) for file in failed if file in row["files"]]
    if row["is_earlier"]:
        findings.append('<p class="caption">From an earlier run, whose settings may differ.</p>')
    extent = [] if row["log_distance"] is None else [f"{row['log_distance']:,.1f} m"]
    if row["kp_start"] is not None:
        extent.append(f"KP {row['kp_start']:.3f} to {row['kp_end']:.3f}")
    cells = (
        f'<b title="{html.text(row["bag"])}">{html.text(row["name"])}</b>',
        f'<b class="grade {html.text(label(row))}">{html.text(label(row))}</b>',
        "<br>".join(extent),
        "".join(findings),
        " ".join(links),
    )
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"


def _in_short(row: Row) -> str:
    events = ", ".join(f"{count} × {kind}" for kind, count in row["events"].items())
    sentences = (
        f"{'Refined' if row['refined'] else 'As recorded'}, in {row['coordinates']}",
        row["tolerance"] and f"Tolerance {row['tolerance']}",
        events and f"Events: {events}",
        row["faults"] and f"Faults: {', '.join(row['faults'])}",
    )
    return " ".join(f"{sentence}." for sentence in sentences if sentence)
