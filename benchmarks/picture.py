"""Draws the README's picture from the products of a 30 m pipeline dive that has been exported."""

import argparse
from pathlib import Path

import cv2
import numpy as np
from matplotlib.figure import Figure

from benchmarks.deliverables import read_vertices
from savor_ros.core.camera import Pinhole
from savor_ros.core.geometry import Array, invert, make_pose, transform
from savor_ros.onboard.mapping.raster import Grid

_CAMERA = Pinhole(1500, 520, 1250.0, 1250.0, 749.5, 259.5)
_EYE, _TARGET = np.array([25.5, -14.5, 6.5]), np.array([19.5, -1.0, -5.2])
_BACKGROUND = (11, 27, 43)


def oblique(points: Array, colours: Array) -> Array:
    """Each point is drawn as a small square, the nearest last."""
    forward = (_TARGET - _EYE) / np.linalg.norm(_TARGET - _EYE)
    right = np.cross(forward, (0, 0, 1)) / np.hypot(*forward[:2])
    pose = make_pose(np.column_stack([right, np.cross(forward, right), forward]), _EYE)
    local = transform(invert(pose), points)
    pixels = _CAMERA.project(local)
    seen = np.flatnonzero(_CAMERA.contains(pixels, 1))
    seen = seen[np.argsort(-local[seen, 2])]
    image = np.full((_CAMERA.height, _CAMERA.width, 3), _BACKGROUND, np.uint8)
    columns, rows = pixels[seen].astype(int).T[:, :, None]
    image[rows + np.array([0, 0, 1, 1]), columns + np.array([0, 1, 0, 1])] = colours[seen, None]
    return image


def draw(directory: Path, path: Path) -> None:
    cloud, swath = (read_vertices(directory / f"{name}.ply") for name in ("cloud", "swath"))
    points, colours = cloud["position"], cv2.convertScaleAbs(cloud["colour"], alpha=1.6, beta=-50)
    pipe = np.genfromtxt(
        directory / "pipe.csv", delimiter=",", names=True, dtype=None, encoding=None
    )
    figure = Figure((15, 8.4), dpi=100)
    view = figure.add_axes((0, 0.381, 1, 0.619))
    view.imshow(oblique(points, colours))
    view.text(
        15,
        500,
        f"Coloured cloud, {len(points):,} points (simulated dive, contrast raised)",
        color="w",
        size=14,
    )
    view.axis("off")

    plan = figure.add_axes((0.04, 0.06, 0.43, 0.275), title="Depth from the whole swath (m)")
    grid = Grid.around(swath["position"], 0.06)
    (left, bottom), (right, top) = grid.centres(
        np.array([0, grid.columns]), np.array([0, grid.rows])
    )
    heights = grid.heights(swath["position"])
    shown = plan.imshow(heights, origin="lower", extent=(left, right, bottom, top))
    figure.colorbar(shown, ax=plan, pad=0.02)

    radius, log = pipe["diameter"][0] / 2, pipe["log_distance"]
    title = f"Pipe of {2 * radius:.3f} m, by log distance (m)"
    profile = figure.add_axes((0.53, 0.06, 0.455, 0.275), title=title, xlim=(log[0], log[-1]))
    bed = pipe["z"] - radius - (pipe["gap_left"] + pipe["gap_right"]) / 2
    profile.fill_between(log, np.nanmin(bed) - 0.2, bed, color="#c9b38c", label="bed or mattress")
    profile.fill_between(log, pipe["z"] - radius, pipe["z"] + radius, alpha=0.7, label="pipe")
    span = pipe["state"] == "free span"
    profile.fill_between(log, bed, pipe["z"] - radius, span, color="#e03131", label="free span")
    profile.legend(loc="lower right", ncols=3)
    profile.set_ylim(bottom=np.nanmin(bed) - 0.2)
    figure.savefig(path, pil_kwargs={"quality": 85})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("picture", type=Path)
    draw(*vars(parser.parse_args()).values())
