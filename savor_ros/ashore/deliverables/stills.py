"""A picture of a stretch of pipe, cut from the mosaic with the pipe running to the right."""

import cv2
import numpy as np

from savor_ros.ashore.deliverables.rasters import Rasters
from savor_ros.ashore.deliverables.squares import MOSAIC_PIXELS
from savor_ros.ashore.findings.profile import Pipe
from savor_ros.core.geometry import Array

_MARGIN = 1.5  # m around the stretch, and beside the pipe
_PIECE = 256  # columns that are sampled at once
_MOST_COLUMNS = 1200
_YELLOW = (0, 220, 255)


def still(rasters: Rasters, pipe: Pipe, start: float, end: float) -> bytes | None:
    """A JPEG with a tick at each end and a bar of one metre. None where no camera saw it."""
    pixel, reach = rasters.squares.side / MOSAIC_PIXELS, _MARGIN + pipe.diameter / 2
    along = np.arange(max(start - _MARGIN, 0), min(end + _MARGIN, pipe.distance[-1]), pixel)
    right = np.arange(-reach, reach, pixel)
    pieces = np.array_split(along, len(along) // _PIECE + 1)
    picture = np.concatenate([_piece(rasters, pipe, piece, right) for piece in pieces], axis=1)
    if not picture.any():
        return None
    if (shrink := _MOST_COLUMNS / len(along)) < 1:
        size = _MOST_COLUMNS, max(round(len(right) * shrink), 1)
        picture, pixel = cv2.resize(picture, size, interpolation=cv2.INTER_AREA), pixel / shrink
    for column in np.rint((np.array([start, end]) - along[0]) / pixel).astype(int).tolist():
        cv2.line(picture, (column, 0), (column, len(picture) // 6), _YELLOW, 2)
    foot = len(picture) - 6
    cv2.line(picture, (6, foot), (6 + round(1 / pixel), foot), _YELLOW, 2)
    cv2.putText(picture, "1 m", (6, foot - 5), cv2.FONT_HERSHEY_SIMPLEX, 0.4, _YELLOW)
    return cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, 85))[1].tobytes()


def _piece(rasters: Rasters, pipe: Pipe, along: Array, right: Array) -> Array:
    colours = rasters.colours(pipe.beside(along, right).swapaxes(0, 1))
    return np.nan_to_num(colours[..., ::-1]).round().astype(np.uint8)
