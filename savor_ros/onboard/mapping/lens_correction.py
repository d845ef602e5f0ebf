"""Applies the odometry's lens corrections to the map's photos."""

from contextlib import suppress

import numpy as np

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.rig import Lens
from savor_ros.onboard.sensors.rectifier import Rectifier

_TOLERANCE = 0.5  # px
_PROBES = np.stack(np.meshgrid(*[np.linspace(0, 1, 7)] * 2), axis=-1).reshape(-1, 2)


class LensCorrection:
    """An undistortion that follows the estimated lens.

    Focal length and principal point change only the pinhole, and distortion needs a remap. The
    remap in use, at first none, stays until it misplaces a pixel by over half of one.
    """

    def __init__(self, stated: Pinhole) -> None:
        self.stated = stated
        self._probes = _PROBES * (stated.width - 1, stated.height - 1)
        self._sources = self._probes  # where the remap takes them from
        self._zoom = 1.0
        self._rectifier: Rectifier | None = None

    def apply(self, pixels: Array, lens: Lens) -> tuple[Pinhole, Array]:
        """The true pinhole, and the image as that sees it."""
        if np.linalg.norm(self._seen_at(lens) - self._sources, axis=1).max() > _TOLERANCE:
            with suppress(InputError):  # a lens that leaves no view is no better than the last
                self._rebuild(lens)
        return self._pinhole(lens, self._zoom), self.remapped(pixels)

    def remapped(self, pixels: Array) -> Array:
        return pixels if self._rectifier is None else self._rectifier.apply(pixels)

    def _rebuild(self, lens: Lens) -> None:
        found = self._pinhole(lens, 1.0)
        calibration = Calibration(found, distortion=(lens.k1, lens.k2, lens.p1, lens.p2, lens.k3))
        self._rectifier = Rectifier(calibration, (found.width, found.height))
        self._zoom = self._rectifier.camera.fx / found.fx
        self._sources = self._seen_at(lens)

    def _seen_at(self, lens: Lens) -> Array:
        """Where the probes of the corrected image lie in the photo."""
        rays = self._pinhole(lens, self._zoom).rays(self._probes)
        rays[:, :2] = lens.distort(rays[:, :2])
        return self.stated.project(rays)

    def _pinhole(self, lens: Lens, zoom: float) -> Pinhole:
        stated, gain = self.stated, zoom * (1 + lens.focal)
        cx, cy = stated.cx + stated.fx * lens.centre_x, stated.cy + stated.fy * lens.centre_y
        return Pinhole(stated.width, stated.height, stated.fx * gain, stated.fy * gain, cx, cy)
