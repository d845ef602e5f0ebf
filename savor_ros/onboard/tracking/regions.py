"""Matches whole regions of two stills, as seen from straight above the ground.

From above, a long step is only a shift and a turn, however oblique the camera. Correlation then
finds texture too faint or too fine for any descriptor.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from savor_ros.core.camera import Pinhole
from savor_ros.core.geometry import Array, cross

_SIDE = 48  # of a region, in pixels of the view from above
# The turns are tried in this order. Correlation bears an error of about half a step between them.
_TURNS_DEG = (0, 7, -7, 14, -14, 21, -21, 28, -28)
_STRIDE = 36  # px between regions
_MIN_PEAK_MARGIN = 0.1  # by which a region's best correlation must exceed its next peak
_MIN_SUPPORT = 0.4  # the sum of those margins over the regions that agree on a shift
_AGREEMENT_PX = 16.0  # between shifts that count as the same
_MAX_RANGE_RATIO = 1.7  # times the central range; ground beyond is too coarse to match


def view_from_above(camera: Pinhole, plane: Array) -> Array:
    """The homography from the image to a plane with this normal, at any scale."""
    normal = plane / np.linalg.norm(plane)
    down = cross(normal, np.array([1.0, 0.0, 0.0]))
    down /= np.linalg.norm(down) + 1e-12
    return np.array([cross(down, normal), down, normal]) @ np.linalg.inv(camera.matrix)


def match_regions(before: Array, now: Array, above: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Each homography that regions of two enhanced images agree on, and their centres in each.

    `above` takes either image to a view from above.
    """
    above, size = _framed(above, before.shape)
    if min(size) <= _SIDE:
        return
    first, second = (
        cv2.warpPerspective(cv2.GaussianBlur(image, (3, 3), 0) - np.float32(128), above, size)
        for image in (before, now)
    )
    for degrees in _TURNS_DEG:
        turn = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), degrees, 1.0)
        starts, ends, margins = _correlation_peaks(cv2.warpAffine(first, turn, size), second)
        shifts = ends - starts
        near = np.linalg.norm(shifts[:, None] - shifts, axis=2) < _AGREEMENT_PX
        support = near @ margins
        if support.max(initial=0.0) < _MIN_SUPPORT:
            continue
        inliers, back = near[support.argmax()], np.linalg.inv(above)
        starts = cv2.transform(starts[None, inliers], cv2.invertAffineTransform(turn))
        turn[:, 2] += shifts[inliers].mean(axis=0)
        homography = back @ np.vstack([turn, (0.0, 0.0, 1.0)]) @ above
        starts, ends = (
            cv2.perspectiveTransform(at, back)[0] for at in (starts, ends[None, inliers])
        )
        yield homography / homography[2, 2], starts, ends


def _framed(above: Array, shape: tuple[int, ...]) -> tuple[Array, tuple[int, int]]:
    """Scaled and shifted so that the near ground fills as many pixels as it does in the image."""
    height, width = shape
    u, v = np.meshgrid(np.linspace(0, width, 9), np.linspace(0, height, 9))
    rays = np.column_stack([u.ravel(), v.ravel(), np.ones(u.size)]) @ above.T
    near = rays[rays[:, 2] >= rays[len(rays) // 2, 2] / _MAX_RANGE_RATIO]
    if len(near) < 9:
        return above, (0, 0)
    ground = (near[:, :2] / near[:, 2:]).astype(np.float32)
    area = cv2.contourArea(cv2.convexHull(ground)) + 1e-9
    scale, corner = np.sqrt(width * height * len(near) / len(rays) / area), ground.min(axis=0)
    frame = np.array([[scale, 0, -scale * corner[0]], [0, scale, -scale * corner[1]], [0, 0, 1]])
    size = np.minimum(scale * np.ptp(ground, axis=0), 2 * max(shape))
    return frame @ above, (int(size[0]), int(size[1]))


def _correlation_peaks(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The centres of the regions of `first` that have one clear peak in `second`, those peaks, and
    their margins. The edge of a pipe fits all along it, and so has none.
    """
    found, half = [], _SIDE // 2
    second = cv2.copyMakeBorder(second, half, half, half, half, cv2.BORDER_CONSTANT)
    for top in range(0, first.shape[0] - _SIDE + 1, _STRIDE):
        for left in range(0, first.shape[1] - _SIDE + 1, _STRIDE):
            region = first[top : top + _SIDE, left : left + _SIDE]
            if np.count_nonzero(region) < region.size / 2:
                continue
            scores = cv2.matchTemplate(second, region, cv2.TM_CCORR)
            _, best, _, peak = cv2.minMaxLoc(scores)
            cv2.circle(scores, peak, 6, 0, -1)
            if (margin := best / max(scores.max(), 1.0) - 1) > _MIN_PEAK_MARGIN:
                found.append((left + half, top + half, *peak, margin))
    table = np.array(found, float).reshape(-1, 5)
    return table[:, :2], table[:, 2:4], table[:, 4]
