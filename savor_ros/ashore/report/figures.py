"""The report's plots, as Plotly figures in plain dictionaries. No name from a bag enters one."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from savor_ros.ashore.evaluation.accuracy import Evaluation
from savor_ros.ashore.findings.grade import SuspectStretch
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.ashore.report import html
from savor_ros.ashore.report.plotting import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Spec,
    axes,
    band,
    fewer,
    grid_plan,
    heatmap,
    line_trace,
    numbers,
    placing,
    plan,
    plan_trace,
    sheet_layout,
    track_on,
)
from savor_ros.ashore.report.preview import Preview
from savor_ros.core.arrays import runs
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geodesy import Georeference
from savor_ros.core.geometry import Array, transform
from savor_ros.store.dive import Track

_VIEW_POINTS = 70_000
_SHADES = {
    TrackingState.INITIALISING: "#adb5bd",
    TrackingState.COASTING: "#fab005",
    TrackingState.LOST: RED,
}
_LOG = "log distance (m)"


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    caption: str
    data: list[Spec]
    layout: Spec


def mosaic(
    preview: Preview | None,
    track: Track,
    suspects: Sequence[SuspectStretch] = (),
    place: Georeference | None = None,
) -> Figure:
    positions, key = track.trajectory.positions, " Red stretches are in doubt." * bool(suspects)
    if preview is None:
        sheet = plan("x (m)", "y (m)")
        if place is not None and place.has_grid:
            positions, sheet = place.projected(positions), grid_plan(place)
        data = [*_shading(positions, suspects), plan_trace("track", positions, ORANGE)]
        layout = {**sheet, "showlegend": False}
        return Figure("mosaic", "Track", "No ground was mapped." + key, data, layout)
    grid = preview.mosaic_grid
    picture = cv2.cvtColor(preview.mosaic, cv2.COLOR_RGBA2BGR)
    picture[preview.mosaic[..., 3] == 0] = 255
    jpeg = cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, 88))[1]
    source = "data:image/jpeg;base64," + base64.b64encode(jpeg.tobytes()).decode()
    image = {"type": "image", "source": source, "hoverinfo": "x+y", **placing(grid)}
    shading = _shading(preview.on_sheet(positions), suspects)
    data = [image, *shading, track_on(preview, track)]
    pixel_mm = 1000 * grid.pixel * (preview.place.unit if preview.place else 1)
    caption = f"{'Grid north is up. ' * bool(preview.place)}{pixel_mm:.0f} mm a pixel here.{key}"
    caption += '<span class="screen"> Drag a box to zoom.</span>'
    return Figure("mosaic", "Mosaic and track", caption, data, sheet_layout(preview, grid))


def depth(preview: Preview, track: Track) -> Figure:
    grid, values = preview.depth_grid, preview.heights
    label = "z (m)" if preview.is_plan else "out (m)"
    caption = "z is up." if preview.is_plan else "Distance out of the surface, toward the vehicle."
    if preview.place:
        values, label, caption = -values, "depth (m)", "Depths are as the title block states."
    image = heatmap(values, grid, np.nanpercentile(values, [0.5, 99.5]), "Viridis", label)
    data = [image | {"reversescale": bool(preview.place)}, track_on(preview, track)]
    return Figure("depth", "Depth", caption, data, sheet_layout(preview, grid))


def view(preview: Preview, track: Track) -> Figure:
    """The cloud in 3D. A long dive looks like a thread when whole, so its middle is shown first."""
    points = transform(preview.sheet_from_map.T, preview.points)
    positions = track.trajectory.positions
    middle = positions[np.searchsorted(track.log_distance, track.log_distance[-1] / 2)]
    reach = 3 * float(np.linalg.norm(points[::50] - middle, axis=1).min())
    close = np.linalg.norm(points - middle, axis=1) < reach
    if not 0 < close.mean() < 0.5:
        data = _scene(points, preview.colours, positions)
        menus = []
    else:
        nearby = np.linalg.norm(positions - middle, axis=1, keepdims=True) < reach
        data = _scene(points[close], preview.colours[close], np.where(nearby, positions, np.nan))
        data += [
            {**trace, "visible": False} for trace in _scene(points, preview.colours, positions)
        ]
        buttons = [
            {"label": label, "method": "restyle", "args": ["visible", [on, on, not on, not on]]}
            for label, on in (("middle of the dive", True), ("whole dive", False))
        ]
        menus = [
            {"type": "buttons", "direction": "right", "x": 0, "xanchor": "left", "buttons": buttons}
        ]
    eye = preview.sheet_from_map[:3, :3].T @ (-0.9, -1.4, 1.2)
    scene = {"aspectmode": "data", "camera": {"eye": dict(zip("xyz", eye.tolist(), strict=True))}}
    layout = {"scene": scene, "height": 560, "updatemenus": menus, "showlegend": False}
    return Figure("view", "The cloud", "Thinned. Drag to turn, scroll to zoom.", data, layout)


def pipe_profile(
    pipe: Pipe, index: int, kp: Array | None = None, surface: float | None = None
) -> Figure:
    """The pipe and the bed from the side, by `kp` if it is given, or else by distance along it.

    With the z of the sea's `surface`, or of the datum, it shows depths below that.
    """
    along, top = pipe.distance if kp is None else kp, pipe.top[:, 2]

    def line(name: str, z: Array, colour: str, dash: str = "solid") -> Spec:
        return line_trace(name, along, z if surface is None else surface - z, colour, dash)

    is_seen = np.array(pipe.evidence) != "inferred" if len(pipe.is_bare) else np.isfinite(top)
    data = [
        line("top of pipe, seen", np.where(is_seen, top, np.nan), BLUE),
        line("top of pipe, inferred", top, BLUE, "dash"),
        {**line("underside", top - pipe.diameter, BLUE), "fill": "tonexty"},
        line("bed, left", pipe.bed[:, 0], ORANGE),
        line("bed, right", pipe.bed[:, 1], GREEN),
        line("surface over the centre line", pipe.surface, GREY, "dot"),
    ]
    colours = {"free span": RED, "buried": "#a9744f", "covered": "#adb5bd", "uncertain": "#fab005"}
    shapes = []
    for stretch in pipe.stretches:
        start, end = np.interp([stretch.start, stretch.end], pipe.distance, along)
        shapes.append(
            band(start, end, colours.get(stretch.kind, "#7048e8"), html.text(stretch.kind))
        )
    layout = axes("along the pipe (m)" if kp is None else "KP (km)", "z (m)") | {"shapes": shapes}
    if surface is not None:
        layout["yaxis"].update(title={"text": "depth (m)"}, autorange="reversed")
    caption = f"Diameter {pipe.diameter:.3f} m. Where the pipe was not seen, it is interpolated."
    return Figure(f"pipe-{index}", f"Pipe {index}", caption, data, layout)


def health(track: Track, suspects: Sequence[SuspectStretch] = ()) -> Figure:
    records, log = track.records, track.log_distance
    rows = {
        "inliers": records["inliers"],
        "with depth": records["depth_coverage"],
        "altitude (m)": records["altitude"],
        "σ position (m)": np.linalg.norm(records["sigmas"][:, :3].astype(float), axis=1),
    }
    data, layout = [], {**axes(_LOG, ""), "height": 480, "showlegend": False}
    for row, (name, values) in enumerate(rows.items()):
        suffix = str(row + 1) if row else ""
        data.append({**line_trace(name, log, values, BLUE), "yaxis": f"y{suffix}"})
        domain = [1 - (row + 0.88) / len(rows), 1 - row / len(rows)]
        layout[f"yaxis{suffix}"] = {
            "title": {"text": name},
            "domain": domain,
            "rangemode": "tozero",
        }
    layout["xaxis"]["anchor"] = f"y{len(rows)}"
    layout["shapes"] = [
        band(log[max(first - 1, 0)], log[last], colour, "")
        for state, colour in _SHADES.items()
        for first, last in runs(track.is_in(state))[:200]
    ]
    layout["shapes"] += [
        {**band(log[stretch.first], log[stretch.last], RED, ""), "y0": 1.0, "y1": 1.04}
        for stretch in suspects[:200]
    ]
    caption = "Shaded: grey while initialising, amber while coasting, red while lost."
    caption += " The strip on top marks what is in doubt." * bool(suspects)
    return Figure("health", "Tracking health", caption, data, layout)


def errors(evaluation: Evaluation) -> list[Figure]:
    log = evaluation.log_distance
    lines = [
        line_trace("position error, after rigid alignment", log, evaluation.errors, BLUE),
        line_trace("along the track", log, evaluation.along_track_errors, ORANGE),
    ]
    tracks = [
        plan_trace("truth", evaluation.reference, GREY),
        plan_trace("estimate", evaluation.aligned, ORANGE, dash="dash"),
    ]
    return [
        Figure("errors", "Errors", "", lines, axes(_LOG, "error (m)")),
        Figure("truth", "Track and truth", "In the truth's frame.", tracks, plan("x (m)", "y (m)")),
    ]


def _shading(positions: Array, suspects: Sequence[SuspectStretch]) -> list[Spec]:
    return [
        {
            **plan_trace(
                ", ".join(stretch.codes), positions[stretch.first : stretch.last + 1], RED
            ),
            "line": {"color": RED, "width": 14},
            "opacity": 0.5,
            "hoverinfo": "name",
            "hoverlabel": {"namelength": -1},
        }
        for stretch in suspects[:200]
    ]


def _scene(points: Array, colours: Array, positions: Array) -> list[Spec]:
    kept = np.random.default_rng(0).permutation(len(points))[:_VIEW_POINTS]
    shades = [f"#{code:06x}" for code in (colours[kept] @ np.array([65536, 256, 1])).tolist()]
    marker = {"size": 2, "color": shades}
    cloud = {"mode": "markers", "marker": marker, "hoverinfo": "x+y+z", **_xyz(points[kept])}
    line = {"color": ORANGE, "width": 4}
    path = {"mode": "lines", "line": line, "name": "track", **_xyz(fewer(positions))}
    return [cloud, path]


def _xyz(points: Array) -> Spec:
    return {"type": "scatter3d", **dict(zip("xyz", map(numbers, points.T), strict=True))}
