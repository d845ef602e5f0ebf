"""Grids points into images, as seen from above. The first row has the least y; NaN is no data."""

from dataclasses import dataclass

import cv2
import numpy as np

from savor_ros.core.geometry import Array


@dataclass(frozen=True)
class Grid:
    left: float  # the outer corner of the first pixel
    bottom: float
    pixel: float
    columns: int
    rows: int

    @classmethod
    def around(cls, points: Array, pixel: float) -> "Grid":
        (left, right), (bottom, top) = ((float(c.min()), float(c.max())) for c in points.T[:2])
        columns, rows = int((right - left) / pixel) + 1, int((top - bottom) / pixel) + 1
        return cls(left, bottom, pixel, columns, rows)

    def centres(self, columns: Array, rows: Array) -> Array:
        return (np.stack([columns, rows], axis=-1) + 0.5) * self.pixel + (self.left, self.bottom)

    def means(self, points: Array, values: Array, reach: int = 2) -> Array:
        """The mean (rows, columns, K) of the values (N, K) in each pixel.

        Gaps up to twice `reach` wide are filled from their rims; the outline never grows.
        """
        columns = np.floor((points[:, 0] - self.left) / self.pixel).astype(np.intp)
        rows = np.floor((points[:, 1] - self.bottom) / self.pixel).astype(np.intp)
        inside = (columns >= 0) & (rows >= 0) & (columns < self.columns) & (rows < self.rows)
        size = self.rows * self.columns
        cells = np.where(inside, rows * self.columns + columns, size)
        counts, *sums = (
            np.bincount(cells, weights, size + 1)[:size].astype(np.float32).reshape(self.rows, -1)
            for weights in (None, *values.T)
        )
        window = (2 * reach + 1,) * 2
        known = counts > 0
        framed = np.pad(known.view(np.uint8), reach)
        closed = cv2.morphologyEx(framed, cv2.MORPH_CLOSE, np.ones(window, np.uint8))
        enclosed = closed[reach : reach + self.rows, reach : reach + self.columns] > 0

        def spread(image: Array) -> Array:
            return np.where(known, image, cv2.GaussianBlur(image, window, 0.4 * reach + 0.1))

        weights = np.where(enclosed, np.maximum(spread(counts), 1e-20), np.float32(np.nan))
        return np.stack([spread(total) / weights for total in sums], axis=-1)

    def heights(self, points: Array, reach: int = 2) -> Array:
        return self.means(points, points[:, 2:], reach)[..., 0]

    def mosaic(self, points: Array, colours: Array, reach: int = 2) -> Array:
        """An image of red, green, blue and alpha. It is transparent where there are no points."""
        means = self.means(points, colours, reach)
        alpha = np.where(np.isnan(means[..., :1]), 0, 255)
        return np.concatenate([np.nan_to_num(means) + 0.5, alpha], axis=-1).astype(np.uint8)
