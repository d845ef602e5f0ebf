"""report.html: one file that opens offline, with the verdict first."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from savor_ros.ashore.deliverables.chart import SurveyChart
from savor_ros.ashore.deliverables.handover import PipeHandover
from savor_ros.ashore.deliverables.tables import STRETCH_COLUMNS, stretch_rows
from savor_ros.ashore.evaluation.accuracy import Evaluation
from savor_ros.ashore.findings.grade import poses_under, suspect_stretches
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.report import figures, html
from savor_ros.ashore.report.handover import handover_figures, leading_tables
from savor_ros.ashore.report.preview import Preview
from savor_ros.ashore.report.rig_table import rig_rows
from savor_ros.ashore.report.title import title_block, title_figures
from savor_ros.core.faults.ledger import grouped, sentences
from savor_ros.core.rig import RigEstimate
from savor_ros.onboard.extras import missing
from savor_ros.store.dive import StoredDive

_HEADLINES = {
    "good": "The survey is sound",
    "check": "The survey needs checking",
    "poor": "The survey is poor",
    "unusable": "The survey is unusable",
}
_TOLERANCE = {
    "met": "; the tolerance is met",
    "missed": "; the tolerance is missed",
    "unproven": "; the tolerance is unproven",
}
_FAULT_COLUMNS = ("severity", "code", "where", "cause", "fix")
_SHOWN_ABOVE = "title", "verdict", "notes", "rig"
_DRAW = """
const config = {responsive: true, displaylogo: false, modeBarButtonsToRemove: ["sendChartToCloud"]};
const margin = {l: 60, r: 10, t: 25, b: 45};
Promise.all(JSON.parse(document.getElementById("figures").textContent).map(
  figure => Plotly.newPlot(figure.name, figure.data, {margin, ...figure.layout}, config)
)).then(() => { document.body.dataset.drawn = "all"; });
addEventListener("beforeprint", () => document.querySelectorAll(".js-plotly-plot").forEach(
  plot => plot.style.setProperty("--fit", 1040 / plot.querySelector("svg").width.baseVal.value)));
"""


def write_report(
    path: Path,
    dive: StoredDive,
    summary: Mapping[str, Any],
    preview: Preview | None,
    evaluation: Evaluation | None,
    pipes: Sequence[Pipe] = (),
    handover: PipeHandover | None = None,
    chart: SurveyChart | None = None,
) -> None:
    grade = summary["grade"]
    tabled = sentences(dive.faults)
    notes = [note for note in summary["notes"] if note not in tabled]
    headline = _HEADLINES[grade] + _TOLERANCE.get(summary.get("tolerance", {}).get("verdict"), "")
    if not dive.is_finished:
        headline = "The run did not finish" + f", and the survey is {grade}" * (grade != "check")
    chart = chart or (handover.chart if handover else SurveyChart(dive))
    title = title_figures(chart, summary)
    body = [title_block(title, chart), html.verdict(grade, headline, [*summary["verdict"], *notes])]
    if handover:
        body += leading_tables(handover, path.parent)
    elif rows := list(stretch_rows(pipes, dive.track)):
        body += ["<h2>Free spans, burial and cover</h2>", html.table(rows, STRETCH_COLUMNS)]
    if dive.faults:
        body += ["<h2>Faults</h2>", html.table(_fault_rows(chart), _FAULT_COLUMNS)]
    scripts = ""
    if absent := missing("plotly"):
        body.append(f"<p>The plots are left out: {html.text(absent)}.</p>")
    else:
        plots = list(_figures(chart, preview, evaluation, pipes, handover))
        body += [_section(plot) for plot in plots]
        scripts = _scripts(plots)
    if dive.rig is not None:
        body.append(_rig_section(dive.rig))
    facts = {key: value for key, value in summary.items() if key not in _SHOWN_ABOVE}
    body += ["<h2>Figures</h2>", html.listing(_flattened(facts))]
    body += ["<h2>Settings</h2>", html.listing(dive.settings.items())]
    html.write_page(
        path, html.text(f"Survey report: {title['dive']}"), f"{''.join(body)}\n{scripts}"
    )


def _figures(
    chart: SurveyChart,
    preview: Preview | None,
    evaluation: Evaluation | None,
    pipes: Sequence[Pipe],
    handover: PipeHandover | None,
) -> Iterator[figures.Figure]:
    dive = chart.dive
    suspects = suspect_stretches(dive.faults, dive.track)
    yield figures.mosaic(preview, dive.track, suspects, chart.place)
    if preview is not None:
        yield figures.depth(preview, dive.track)
        yield figures.view(preview, dive.track)
    surface = -chart.place.offset[2] if chart.place.has_grid else None
    for index, pipe in enumerate(pipes, 1):
        yield figures.pipe_profile(pipe, index, chart.located(pipe.centre).get("kp"), surface)
    if handover:
        yield from handover_figures(handover, preview)
    yield figures.health(dive.track, suspects)
    if evaluation is not None:
        yield from figures.errors(evaluation)


def _fault_rows(chart: SurveyChart) -> Iterator[tuple[str, ...]]:
    dive, log = chart.dive, chart.dive.track.log_distance
    for group in grouped(dive.faults):
        fault, spans = group[0], [log[poses_under(one, dive.track)] for one in group]
        places = ", ".join(f"{span[0]:.1f}–{span[-1]:.1f}" for span in spans if len(span))
        is_whole = len(spans[0]) == len(log)
        where = "whole dive" if is_whole else f"log {places} m" if places else "outside the dive"
        if chart.route and places:
            passed = [chart.passed(poses_under(one, dive.track)) for one in group]
            where += "".join(
                ", KP {kp_start:.4f}–{kp_end:.4f}, DCC {dcc:+.1f} m".format(**one)
                for one in passed
                if one["dcc"] is not None
            )
        where = where.replace(" ", "\N{NO-BREAK SPACE}").replace(",\N{NO-BREAK SPACE}", ", ")
        yield fault.severity.value, fault.code, where, fault.cause, fault.fix


def _section(plot: figures.Figure) -> str:
    heading = f'<h2>{plot.title}</h2><p class="caption">{plot.caption}</p>'
    return f'<section>{heading}<div id="{plot.name}"></div></section>'


def _rig_section(rig: RigEstimate) -> str:
    rows = rig_rows(rig)
    found = "Corrections to the stated rig at the end of the dive, with one sigma."
    caption = found if rows else "The rig was held as stated."
    aids = ", ".join(rig.aids) or "none"
    table = html.table(rows, ("quantity", "correction", "prior")) if rows else ""
    return (
        f'<h2>The rig</h2><p class="caption">{caption} Aids in use: {html.text(aids)}.</p>{table}'
    )


def _scripts(plots: Sequence[figures.Figure]) -> str:
    from plotly.offline import get_plotlyjs

    specs = [{"name": plot.name, "data": plot.data, "layout": plot.layout} for plot in plots]
    data = json.dumps(specs, separators=(",", ":")).replace("<", "\\u003c")
    return (
        f'<script type="application/json" id="figures">{data}</script>\n'
        f"<script>{get_plotlyjs()}</script>\n<script>{_DRAW}</script>"
    )


def _flattened(facts: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in facts.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            if value and not isinstance(value[0], Mapping):
                yield prefix + key, ", ".join(map(str, value))
        elif value is not None:
            yield prefix + key, value
