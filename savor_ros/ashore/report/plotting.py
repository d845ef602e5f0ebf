"""The traces, axes and colours that the report's Plotly figures are made of."""

from typing import Any

import numpy as np

from savor_ros.ashore.report.preview import Preview
from savor_ros.core.geodesy import Georeference
from savor_ros.core.geometry import Array
from savor_ros.onboard.mapping.raster import Grid
from savor_ros.store.dive import Track

Spec = dict[str, Any]

BLUE, ORANGE, GREY, GREEN, RED = "#1f6fb2", "#f08c00", "#6b7280", "#2f9e44", "#e03131"

_MAX_VERTICES = 3000  # of a line


def track_on(preview: Preview, track: Track) -> Spec:
    positions = preview.on_sheet(track.trajectory.positions)
    hover = {
        "hovertemplate": "log %{customdata} m",
        "customdata": numbers(fewer(track.log_distance)),
    }
    return {**plan_trace("track", positions, ORANGE), **hover}


def sheet_layout(preview: Preview, grid: Grid) -> Spec:
    labels = "along the surface (m)", "up the surface (m)"
    if preview.is_plan:
        turn = np.degrees(np.arctan2(*preview.sheet_from_map[0, 1::-1]))
        labels = (f"along {turn:+.0f}° from x (m)", "across (m)") if turn else ("x (m)", "y (m)")
    height = int(np.clip(1000 * grid.rows / grid.columns + 90, 260, 680))
    sheet = grid_plan(preview.place) if preview.place else plan(*labels)
    layout = {**sheet, "height": height, "showlegend": False}
    layout["yaxis"]["autorange"] = True  # an image would turn it upside down
    return layout


def placing(grid: Grid) -> Spec:
    x, y = grid.centres(np.array(0), np.array(0)).tolist()
    return {"x0": x, "y0": y, "dx": grid.pixel, "dy": grid.pixel}


def plan(x_label: str, y_label: str) -> Spec:
    layout = axes(x_label, y_label)
    layout["yaxis"].update(scaleanchor="x", constrain="range")
    layout["xaxis"].update(constrain="range")
    return layout


def grid_plan(place: Georeference) -> Spec:
    """Axes of whole eastings and northings, which Plotly would shorten to 6.4M."""
    unit = "m" if place.unit == 1 else place.unit_name
    layout = plan(f"easting ({unit})", f"northing ({unit})")
    for axis in ("xaxis", "yaxis"):
        layout[axis].update(tickformat=".2~f", hoverformat=".2f", automargin=True, showgrid=True)
    return layout


def axes(x_label: str, y_label: str) -> Spec:
    return {
        "xaxis": {"title": {"text": x_label}, "zeroline": False},
        "yaxis": {"title": {"text": y_label}, "zeroline": False},
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
        "height": 340,
    }


def line_trace(name: str, x: Array, y: Array, colour: str, dash: str = "solid") -> Spec:
    line = {"color": colour, "width": 1.5, "dash": dash}
    values = {"x": numbers(fewer(x), 5), "y": numbers(fewer(y), 4)}
    return {"type": "scatter", "mode": "lines", "name": name, "line": line, **values}


def plan_trace(name: str, positions: Array, colour: str, dash: str = "solid") -> Spec:
    return line_trace(name, positions[:, 0], positions[:, 1], colour, dash)


def heatmap(values: Array, grid: Grid, limits: tuple[float, float], scale: str, label: str) -> Spec:
    """An image of the values in Plotly's colour scale `scale`, which spans the `limits`."""
    return {
        "type": "heatmap",
        "z": numbers(values),
        "zmin": float(limits[0]),
        "zmax": float(limits[1]),
        "colorscale": scale,
        "colorbar": {"title": {"text": label}, "thickness": 12},
        "hoverongaps": False,
        **placing(grid),
    }


def band(start: float, end: float, colour: str, label: str) -> Spec:
    text = {"text": label, "textposition": "top center", "font": {"size": 11}}
    extent = {"x0": float(start), "x1": float(end), "y0": 0, "y1": 1, "yref": "paper"}
    style = {"fillcolor": colour + "40", "line": {"color": colour + "60", "width": 1}}
    return {"type": "rect", "layer": "below", "label": text, **extent, **style}


def fewer(values: Array) -> Array:
    return values[
        np.linspace(0, len(values) - 1, min(len(values), _MAX_VERTICES)).round().astype(int)
    ]


def numbers(values: Array, decimals: int = 3) -> list[Any]:
    """Lists for JSON, with null for what is unknown."""
    rounded = np.round(values.astype(float), decimals).astype(object)
    rounded[~np.isfinite(values)] = None
    return list(rounded.tolist())
