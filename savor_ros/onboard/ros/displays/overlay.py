"""Draws the debug image."""

import cv2
import numpy as np

from savor_ros.core.estimate import Overlay
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Frame

_MATCH_BGR = (80, 255, 255)
_ARC_BGR = (255, 120, 255)
_MASK_BGR = (0, 0, 255)
_TINT = 0.3  # the picture shows through


def draw_overlay(frame: Frame, overlay: Overlay) -> Array:
    """The frame in BGR, with sonar arcs and matches, tinted by its mask and by measured depth."""
    is_grey = frame.pixels.ndim == 2
    picture = cv2.cvtColor(frame.pixels, cv2.COLOR_GRAY2BGR) if is_grey else frame.pixels.copy()
    if frame.mask is not None:
        tint = np.full_like(picture, _MASK_BGR)
        cv2.copyTo(cv2.addWeighted(picture, 0.5, tint, 0.5, 0), frame.mask, picture)
    depths = overlay.depths[frame.camera.contains(overlay.depths[:, :2])]
    if len(depths):
        near, far = np.percentile(depths[:, 2], (2, 98))
        shade = np.zeros(picture.shape[:2], np.uint8)
        u, v = np.rint(depths[:, :2]).astype(int).T
        shade[v, u] = np.interp(depths[:, 2], (near, far + 1e-3), (255, 1))
        band = cv2.dilate(shade, np.ones((5, 5), np.uint8))
        tint = cv2.applyColorMap(band, cv2.COLORMAP_VIRIDIS)
        cv2.copyTo(cv2.addWeighted(picture, 1 - _TINT, tint, _TINT, 0), band, picture)
    cv2.polylines(picture, _whole(overlay.arcs), False, _ARC_BGR)
    cv2.polylines(picture, _whole(overlay.matches), False, _MATCH_BGR)
    cv2.polylines(picture, _whole(overlay.matches[:, [1, 1]]), False, _MATCH_BGR, 4)
    return picture


def _whole(lines: Array) -> list[Array]:
    drawable = (np.abs(lines) < 1e5).all(axis=(1, 2))
    return list(np.rint(lines[drawable]).astype(np.int32))
