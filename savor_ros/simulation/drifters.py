"""Marine snow and fish: the moving objects in view."""

import cv2
import numpy as np

from savor_ros.core.camera import Calibration
from savor_ros.core.geometry import Array, invert, transform
from savor_ros.simulation.lamp import Lamp
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.water import WATERS

_SHIFT = 4  # binary places in the coordinates that OpenCV draws with
_EDDIES = 0.1  # the share of their own wandering that flakes keep in a current
_FLAKE_ALBEDO, _FISH_ALBEDO = 170, 45
# Half of a fish of length one, from nose to tail.
_FLANK = np.array([(0.5, 0), (0.4, 0.07), (0.2, 0.11), (-0.05, 0.1), (-0.36, 0.025), (-0.5, 0.1)])
_FISH = np.vstack([_FLANK, (-0.45, 0), _FLANK[:0:-1] * (1, -1)])


class Drifters:
    """Each drifts straight through a box of water that repeats, so some are always near."""

    def __init__(
        self, scenario: Scenario, calibration: Calibration, lamp: Lamp | None = None
    ) -> None:
        random = scenario.random("drifters")
        self._calibration, self._box = calibration, 2 * scenario.altitude
        self._flakes = round(WATERS[scenario.water].snow * scenario.snow)
        self._lamp, self._visibility = lamp, scenario.sight_range
        fish = 130 * scenario.fish
        self._starts = random.uniform(0, self._box, (self._flakes + fish, 3))
        sinking = random.normal((0.05, -0.04, -0.02), 0.02, (self._flakes, 3))
        if scenario.current:
            toward = np.radians(scenario.current_toward_deg)
            flow = scenario.current * np.array([np.cos(toward), np.sin(toward), 0])
            sinking = flow + _EDDIES * sinking
        swimming = random.normal(0, (0.3, 0.3, 0.03), (fish, 3))
        self._velocities = np.vstack([sinking, swimming])
        self._sizes = random.uniform(0.5, 1.5, len(self._starts))

    def draw(self, image: Array, site_from_camera: Array, seconds: float, ranges: Array) -> None:
        """Draw those nearer than `ranges`, a coarse picture of the distance to the ground."""
        camera_from_site, eye = invert(site_from_camera), site_from_camera[:3, 3]
        offsets = self._starts + self._velocities * seconds - eye
        points = transform(camera_from_site, eye + offsets % self._box - self._box / 2)
        camera = self._calibration.pinhole
        pixels = camera.project(points)
        seen = camera.contains(pixels, -0.12 * camera.width) & (points[:, 2] > 0.08 * self._box)
        columns, rows = (np.clip(pixels / image.shape[1::-1], 0, 0.999) * ranges.shape[::-1]).T
        ranges = np.minimum(ranges, self._visibility)
        seen &= np.linalg.norm(points, axis=1) < ranges[rows.astype(int), columns.astype(int)]
        flakes, fish = np.split(np.flatnonzero(seen), [seen[: self._flakes].sum()])
        if len(fish):
            headings = self._velocities[fish] @ site_from_camera[:3, :3]
            self._fish(image, points[fish], headings, self._sizes[fish], seconds)
        if len(flakes):
            self._snow(image, points[flakes], self._sizes[flakes], seconds)

    def _snow(self, image: Array, points: Array, sizes: Array, seconds: float) -> None:
        nearness = 0.25 * self._box / points[:, 2]
        radii = self._calibration.pinhole.fx * 0.0013 * sizes * np.sqrt(nearness) * 2**_SHIFT
        tones = np.minimum(135 + 35 * sizes * nearness, 230)[:, None] * np.ones(3)
        if self._lamp:
            tones = _FLAKE_ALBEDO * self._lamp.on_drifters(points, seconds) * np.ones(3)
        for centre, radius, tone in zip(self._pixels(points).tolist(), radii, tones, strict=True):
            cv2.circle(image, centre, int(radius), tone.tolist(), -1, cv2.LINE_AA, _SHIFT)

    def _fish(
        self, image: Array, points: Array, headings: Array, sizes: Array, seconds: float
    ) -> None:
        """Dark silhouettes, which turn their flanks to the camera."""
        axes = np.stack([headings, np.cross(headings, points)], axis=1)
        axes *= 0.028 * self._box * sizes[:, None, None] / np.linalg.norm(axes, axis=2)[..., None]
        outlines = self._pixels((points[:, None] + _FISH @ axes).reshape(-1, 3))
        tones = 30 + 60 * points[:, 2:] / self._box
        if self._lamp:
            tones = _FISH_ALBEDO * self._lamp.on_drifters(points, seconds)
        for outline, tone in zip(np.split(outlines, len(points)), tones, strict=True):
            cv2.fillPoly(image, [outline], (tone * (1, 1, 0.6)).tolist(), cv2.LINE_AA, _SHIFT)

    def _pixels(self, points: Array) -> Array:
        lens = self._calibration.pinhole.matrix, np.array(self._calibration.distortion)
        pixels = cv2.projectPoints(points, np.zeros(3), np.zeros(3), *lens)[0][:, 0]
        return np.rint(pixels * 2**_SHIFT).astype(np.int32)
