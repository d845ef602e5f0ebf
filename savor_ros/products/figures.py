"""The report's plots, as Plotly figures in plain dictionaries. No name from a bag enters one."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from savor_ros.core.estimate import TrackingState
from savor_ros.core.evaluation import Evaluation
from savor_ros.core.geometry import Array, transform
from savor_ros.core.mapping.raster import Grid
from savor_ros.core.pipe.profile import Pipe
from savor_ros.core.runs import runs
from savor_ros.products.dive import Track
from savor_ros.products.grade import Doubt
from savor_ros.products.preview import Preview

Spec = dict[str, Any]

_MAX_VERTICES = 3000  # of a line
_VIEW_POINTS = 70_000
_BLUE, _ORANGE, _GREY, _GREEN = "#1f6fb2", "#f08c00", "#6b7280", "#2f9e44"
_RED = "#e03131"
_SHADES = {
    TrackingState.INITIALISING: "#adb5bd",
    TrackingState.COASTING: "#fab005",
    TrackingState.LOST: _RED,
}
_LOG = "log distance (m)"


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    caption: str
    data: list[Spec]
    layout: Spec


def mosaic(preview: Preview | None, track: Track, doubts: Sequence[Doubt] = ()) -> Figure:
    positions, key = track.trajectory.positions, " Red stretches are in doubt." * bool(doubts)
    if preview is None:
        data = [*_shading(positions, doubts), _route("track", positions, _ORANGE)]
        layout = {**_plan("x (m)", "y (m)"), "showlegend": False}
        return Figure("mosaic", "Track", "No ground was mapped." + key, data, layout)
    grid = preview.mosaic_grid
    picture = cv2.cvtColor(preview.mosaic, cv2.COLOR_RGBA2BGR)
    picture[preview.mosaic[..., 3] == 0] = 255
    jpeg = cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, 88))[1]
    source = "data:image/jpeg;base64," + base64.b64encode(jpeg.tobytes()).decode()
    image = {"type": "image", "source": source, "hoverinfo": "x+y", **_placing(grid)}
    shading = _shading(transform(preview.sheet_from_map, positions), doubts)
    data = [image, *shading, _track_on(preview, track)]
    caption = f"{grid.pixel * 1000:.0f} mm a pixel here. Drag a box to zoom.{key}"
    return Figure("mosaic", "Mosaic and track", caption, data, _sheet_layout(preview, grid))


def depth(preview: Preview, track: Track) -> Figure:
    low, high = np.nanpercentile(preview.heights, [0.5, 99.5])
    heatmap = {
        "type": "heatmap",
        "z": _numbers(preview.heights),
        "zmin": float(low),
        "zmax": float(high),
        "colorscale": "Viridis",
        "colorbar": {"title": {"text": "z (m)" if preview.is_plan else "out (m)"}, "thickness": 12},
        "hoverongaps": False,
        **_placing(preview.depth_grid),
    }
    caption = "z is up." if preview.is_plan else "Distance out of the surface, toward the vehicle."
    data = [heatmap, _track_on(preview, track)]
    return Figure("depth", "Depth", caption, data, _sheet_layout(preview, preview.depth_grid))


def view(preview: Preview, track: Track) -> Figure:
    """A long dive is a thread when seen whole, so its middle is shown first, from closer."""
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


def pipe_profile(pipe: Pipe, index: int) -> Figure:
    along, top = pipe.distance, pipe.centre[:, 2] + pipe.diameter / 2
    data = [
        _line("top of pipe", along, top, _BLUE),
        {**_line("underside", along, top - pipe.diameter, _BLUE), "fill": "tonexty"},
        _line("bed, left", along, pipe.bed[:, 0], _ORANGE),
        _line("bed, right", along, pipe.bed[:, 1], _GREEN),
        _line("surface over the centre line", along, pipe.surface, _GREY, dash="dot"),
    ]
    colours = {"free span": _RED, "buried": "#a9744f", "covered": "#adb5bd"}
    shapes = [_band(s.start, s.end, colours[s.kind], s.kind) for s in pipe.stretches]
    layout = {**_axes("along the pipe (m)", "z (m)"), "shapes": shapes}
    caption = f"Diameter {pipe.diameter:.3f} m. Under cover the centre line is interpolated."
    return Figure(f"pipe-{index}", f"Pipe {index}", caption, data, layout)


def health(track: Track, doubts: Sequence[Doubt] = ()) -> Figure:
    records, log = track.records, track.log_distance
    rows = {
        "inliers": records["inliers"],
        "with depth": records["depth_coverage"],
        "altitude (m)": records["altitude"],
        "σ position (m)": np.linalg.norm(records["sigmas"][:, :3].astype(float), axis=1),
    }
    data, layout = [], {**_axes(_LOG, ""), "height": 480, "showlegend": False}
    for row, (name, values) in enumerate(rows.items()):
        suffix = str(row + 1) if row else ""
        data.append({**_line(name, log, values, _BLUE), "yaxis": f"y{suffix}"})
        domain = [1 - (row + 0.88) / len(rows), 1 - row / len(rows)]
        layout[f"yaxis{suffix}"] = {
            "title": {"text": name},
            "domain": domain,
            "rangemode": "tozero",
        }
    layout["xaxis"]["anchor"] = f"y{len(rows)}"
    layout["shapes"] = [
        _band(log[max(first - 1, 0)], log[last], colour, "")
        for state, colour in _SHADES.items()
        for first, last in runs(track.is_in(state))[:200]
    ]
    layout["shapes"] += [
        {**_band(log[doubt.first], log[doubt.last], _RED, ""), "y0": 1.0, "y1": 1.04}
        for doubt in doubts[:200]
    ]
    caption = "Shaded: grey while initialising, amber while coasting, red while lost."
    caption += " The strip on top marks what is in doubt." * bool(doubts)
    return Figure("health", "Tracking health", caption, data, layout)


def errors(evaluation: Evaluation) -> list[Figure]:
    log = evaluation.log_distance
    lines = [
        _line("position error, after rigid alignment", log, evaluation.errors, _BLUE),
        _line("along the track", log, evaluation.along_track_errors, _ORANGE),
    ]
    tracks = [
        _route("truth", evaluation.reference, _GREY),
        _route("estimate", evaluation.aligned, _ORANGE, dash="dash"),
    ]
    return [
        Figure("errors", "Errors", "", lines, _axes(_LOG, "error (m)")),
        Figure(
            "truth", "Track and truth", "In the truth's frame.", tracks, _plan("x (m)", "y (m)")
        ),
    ]


def _shading(positions: Array, doubts: Sequence[Doubt]) -> list[Spec]:
    return [
        {
            **_route(", ".join(doubt.codes), positions[doubt.first : doubt.last + 1], _RED),
            "line": {"color": _RED, "width": 14},
            "opacity": 0.5,
            "hoverinfo": "name",
            "hoverlabel": {"namelength": -1},
        }
        for doubt in doubts[:200]
    ]


def _scene(points: Array, colours: Array, positions: Array) -> list[Spec]:
    kept = np.random.default_rng(0).permutation(len(points))[:_VIEW_POINTS]
    shades = [f"#{code:06x}" for code in (colours[kept] @ np.array([65536, 256, 1])).tolist()]
    marker = {"size": 2, "color": shades}
    cloud = {"mode": "markers", "marker": marker, "hoverinfo": "x+y+z", **_xyz(points[kept])}
    line = {"color": _ORANGE, "width": 4}
    path = {"mode": "lines", "line": line, "name": "track", **_xyz(_fewer(positions))}
    return [cloud, path]


def _xyz(points: Array) -> Spec:
    return {"type": "scatter3d", **dict(zip("xyz", map(_numbers, points.T), strict=True))}


def _track_on(preview: Preview, track: Track) -> Spec:
    positions = transform(preview.sheet_from_map, track.trajectory.positions)
    hover = {
        "hovertemplate": "log %{customdata} m",
        "customdata": _numbers(_fewer(track.log_distance)),
    }
    return {**_route("track", positions, _ORANGE), **hover}


def _sheet_layout(preview: Preview, grid: Grid) -> Spec:
    labels = "along the surface (m)", "up the surface (m)"
    if preview.is_plan:
        turn = np.degrees(np.arctan2(*preview.sheet_from_map[0, 1::-1]))
        labels = (f"along {turn:+.0f}° from x (m)", "across (m)") if turn else ("x (m)", "y (m)")
    height = int(np.clip(1000 * grid.rows / grid.columns + 90, 260, 680))
    layout = {**_plan(*labels), "height": height, "showlegend": False}
    layout["yaxis"]["autorange"] = True  # an image would turn it upside down
    return layout


def _placing(grid: Grid) -> Spec:
    x, y = grid.centres(np.array(0), np.array(0)).tolist()
    return {"x0": x, "y0": y, "dx": grid.pixel, "dy": grid.pixel}


def _plan(x_label: str, y_label: str) -> Spec:
    layout = _axes(x_label, y_label)
    layout["yaxis"].update(scaleanchor="x", constrain="range")
    layout["xaxis"].update(constrain="range")
    return layout


def _axes(x_label: str, y_label: str) -> Spec:
    return {
        "xaxis": {"title": {"text": x_label}, "zeroline": False},
        "yaxis": {"title": {"text": y_label}, "zeroline": False},
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
        "height": 340,
    }


def _line(name: str, x: Array, y: Array, colour: str, dash: str = "solid") -> Spec:
    line = {"color": colour, "width": 1.5, "dash": dash}
    values = {"x": _numbers(_fewer(x)), "y": _numbers(_fewer(y), 4)}
    return {"type": "scatter", "mode": "lines", "name": name, "line": line, **values}


def _route(name: str, positions: Array, colour: str, dash: str = "solid") -> Spec:
    return _line(name, positions[:, 0], positions[:, 1], colour, dash)


def _band(start: float, end: float, colour: str, label: str) -> Spec:
    text = {"text": label, "textposition": "top center", "font": {"size": 11}}
    extent = {"x0": float(start), "x1": float(end), "y0": 0, "y1": 1, "yref": "paper"}
    style = {"fillcolor": colour + "40", "line": {"color": colour + "60", "width": 1}}
    return {"type": "rect", "layer": "below", "label": text, **extent, **style}


def _fewer(values: Array) -> Array:
    return values[
        np.linspace(0, len(values) - 1, min(len(values), _MAX_VERTICES)).round().astype(int)
    ]


def _numbers(values: Array, decimals: int = 3) -> list[Any]:
    """Lists for JSON, with null for what is unknown."""
    rounded = np.round(values.astype(float), decimals).astype(object)
    rounded[~np.isfinite(values)] = None
    return list(rounded.tolist())
