"""The page of a patch test: its table, and the residuals before and after."""

import base64
import io
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.ashore.calibration.result import PatchTest
from savor_ros.ashore.calibration.text import HEADER, findings, rows
from savor_ros.ashore.report import html
from savor_ros.core.geometry import Array
from savor_ros.onboard.extras import missing

_MOST_DOTS = 4000
_BINS = 24
_COLOURS = {"as stated": "#e8590c", "as found": "#1971c2"}
_CAPTION = (
    "Each dot is one measurement, and each line the median. With the rig right, the lines lie on "
    "zero. A bend over the radius is the lens; a tilt across the swath is the sonar's roll; waves "
    "in time are its clock."
)


def write_page(path: Path, test: PatchTest, source: str) -> None:
    grade, headline = (
        ("good", "The rig as found") if test.converged else ("poor", "No rig was found")
    )
    body = [html.verdict(grade, f"{headline} in {source}", [*findings(test), *test.notes])]
    body += ["<h2>Values</h2>", html.table(rows(test), HEADER), "<h2>Residuals</h2>"]
    if absent := missing("matplotlib"):
        body.append(f"<p>The plots are left out: {escape(absent)}.</p>")
    else:
        picture = base64.b64encode(_plots(test)).decode()
        body.append(f'<p class="caption">{_CAPTION}</p>')
        body.append(f'<img width="100%" alt="Residuals" src="data:image/png;base64,{picture}">')
    body += ["<h2>Parameters</h2>", html.table(test.parameters.items())]
    html.write_page(path, "Calibration", "".join(body))


def _plots(test: PatchTest) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 6.5), constrained_layout=True)
    focal = test.stated.calibration.pinhole.fx
    grid = figure.subplots(2, 3, sharex="col", sharey="col")
    for (lens, swath, clock), name, one in zip(
        grid, _COLOURS, (test.before, test.after), strict=True
    ):
        radii = np.hypot(*one.seen.T)
        outward = (one.image * one.seen).sum(axis=1) / np.maximum(radii, 1e-9)
        _scatter(lens, focal * radii, focal * outward, name)
        _scatter(swath, one.across, 100 * one.range, name)
        _scatter(clock, one.times, 100 * one.range * np.sign(one.across), name)
        lens.set(title=f"Images, {name}", ylabel="outward (px)")
        swath.set(title=f"Ranges across the swath, {name}", ylabel="cm")
        clock.set(title=f"Ranges in time, {name}", ylabel="cm, with starboard's sign turned")
    for axes, label in zip(
        grid[1], ("radius (px)", "to port of the sonar (m)", "time (s)"), strict=True
    ):
        axes.set(xlabel=label)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def _scatter(axes: Any, x: Array, y: Array, name: str) -> None:
    """Plot some of the values, and their running median.

    The residuals as stated set the limits of both rows of plots, and outliers fall outside them.
    """
    if not len(x):
        return
    some = slice(None, None, 1 + len(x) // _MOST_DOTS)
    axes.plot(x[some], y[some], ".", markersize=2, alpha=0.3, color=_COLOURS[name])
    bins = np.array_split(x.argsort(), min(_BINS * (1 + 3 * (len(x) > 1000)), len(x)))
    axes.plot(*np.array([(x[i].mean(), np.median(y[i])) for i in bins]).T, color="k", linewidth=1)
    axes.grid(alpha=0.3)
    if name == next(iter(_COLOURS)):
        axes.set_ylim(np.array([-1.5, 1.5]) * np.percentile(np.abs(y), 95))
