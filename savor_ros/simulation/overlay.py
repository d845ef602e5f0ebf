"""What is fixed in the image: a part of the vehicle, dirt and a rim on the port, and a caption."""

import re

import cv2
import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.simulation.curves import ramp, sway
from savor_ros.simulation.paints import Canvas
from savor_ros.simulation.scenario import Scenario

_QUARTER_TURNS = {"top": 0, "left": 1, "bottom": 2, "right": 3}
_PAINTS_BGR = (0.12, 0.8, 1.0), (0.1, 0.5, 1.0)  # yellow and orange
_FLICKER, _FLICKER_PERIOD = 0.06, 3.0
_LEAST_OPACITY = 0.1  # that counts as masked
_REFERENCE_WIDTH = 968  # sizes in pixels are for an image of this width

Layer = tuple[Array, Array]  # opacity (rows, columns), and colour (rows, columns, 3)


class FixedOverlay:
    """Draws whatever the scenario fixes in the image, and gives its true mask."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        wanted = (_part, scenario.part != "none"), (_dirt, scenario.dirt), (_rim, scenario.rim)
        shape = scenario.height, scenario.width, 1
        self._clear = np.ones(shape, np.float32)
        self._colour: Array = np.zeros((*shape[:2], 3), np.float32)
        for opacity, colour in (layer(scenario) for layer, is_wanted in wanted if is_wanted):
            self._clear *= 1 - opacity[..., None]
            self._colour += (colour - self._colour) * opacity[..., None]
        self._is_empty = bool(self._clear.min() == 1)
        if not scenario.colour:
            self._clear = self._clear[..., 0]
            self._colour = cv2.cvtColor(self._colour, cv2.COLOR_BGR2GRAY)

    @property
    def mask(self) -> Array:
        """Which of the sensor's pixels are covered, at any time."""
        text = np.zeros(self._clear.shape[:2], np.uint8)
        for corner, line in _caption(self._scenario, 0.0):
            for digit in "0123456789":
                _write(text, re.sub(r"\d", digit, line), corner, outline=255)
        clear = self._clear.reshape(text.shape) * (1 - text / 255)
        return clear < 1 - _LEAST_OPACITY

    def cover(self, image: Array, seconds: float) -> Array:
        """The image behind all that is before the lens, on which the light wavers."""
        if self._is_empty:
            return image
        random = self._scenario.random("flicker")
        light = 1 + float(sway(random, np.array(seconds), _FLICKER, _FLICKER_PERIOD))
        return cv2.convertScaleAbs(image * self._clear + light * self._colour)

    def burn_in(self, image: Array, seconds: float) -> Array:
        """Write the caption on the image, as a video recorder does."""
        for corner, line in _caption(self._scenario, seconds):
            _write(image, line, corner, outline=0)
        return image


def has_part_colour(rgb: Array) -> Array:
    """Which colours (…, 3) are the part's yellow or orange, as nothing seen through water is."""
    return rgb[..., 0] > 2.0 * rgb[..., 2] + 10


def has_caption_colour(rgb: Array) -> Array:
    """Which are the caption's white, as nothing seen by daylight is."""
    return rgb.min(axis=-1) > 235


def _caption(scenario: Scenario, seconds: float) -> list[tuple[tuple[float, float], str]]:
    """Each line, after the place of its lower left corner as shares of the image."""
    if not scenario.caption:
        return []
    run, (minute, second) = scenario.speed * seconds, divmod(int(seconds) + 137, 60)
    return [
        ((0.02, 0.07), f"DIVE {scenario.seed % 100:02}  09:{minute % 60:02}:{second:02}"),
        ((0.02, 0.14), "PIPELINE SURVEY  PORT CAM"),
        ((0.64, 0.07), f"KP {11.3 + run / 1000:.4f}"),
        ((0.64, 0.14), f"E {512340 + run:.1f}"),
        ((0.02, 0.96), f"ALT {scenario.altitude + 0.2 * np.sin(seconds / 2):05.2f} M"),
        ((0.64, 0.96), f"HDG {90 + 4 * np.sin(seconds / 4):05.1f}  REC"),
    ]


def _write(image: Array, line: str, corner: tuple[float, float], outline: int) -> None:
    height, width = image.shape[:2]
    origin, scale = (int(corner[0] * width), int(corner[1] * height)), width / _REFERENCE_WIDTH
    for tone, stroke in ((outline, 6), (255, 3)):
        pen = (tone,) * 3, max(round(stroke * scale), 1), cv2.LINE_AA
        cv2.putText(image, line, origin, cv2.FONT_HERSHEY_SIMPLEX, 0.85 * scale, *pen)


def _part(scenario: Scenario) -> Layer:
    """A beam along one side, with struts and a jointed arm that reach into the view."""
    random, turns = scenario.random("part"), _QUARTER_TURNS[scenario.part]
    shape = (scenario.width, scenario.height) if turns % 2 else (scenario.height, scenario.width)
    scale = scenario.width / _REFERENCE_WIDTH
    distance = _distance_from_members(random, shape)
    inside = np.quantile(distance, scenario.part_share) - distance
    opacity = ramp(0.5 + inside / (3 * scale))  # it is too near to be in focus

    canvas = Canvas(int(random.integers(2**24)), 0, 0, max(shape), 1.0)
    patches, scuffs = (
        canvas.noise(layer, octaves)[: shape[0], : shape[1]]
        for layer, octaves in enumerate([(0,) * round(7 + np.log2(scale)) + (1,), (14, 26, 26, 16)])
    )
    worn = ramp(0.5 + 3 * (patches - np.quantile(patches[inside > 0], 0.4)))  # the rest is plain
    tone = ((205 + worn * scuffs) * (0.7 + 0.3 * ramp(inside / (25 * scale)))).astype(np.float32)
    places = np.argwhere((inside > 6 * scale) & (worn > 0.5))
    for row, column in random.permutation(places)[: round(250 * scenario.part_share)].tolist():
        radius = max(round(random.uniform(4, 9) * scale), 1)
        cv2.circle(tone, (column, row), radius, (70,), -1)  # a bolt, and the glint on it
        cv2.circle(tone, (column - radius // 3, row - radius // 3), radius // 3, (245,), -1)
    tone = np.clip(cv2.GaussianBlur(tone, (0, 0), scale), 60, 240)
    colour = tone[..., None] * np.array(_PAINTS_BGR[random.integers(2)], np.float32)
    return np.rot90(opacity, turns), np.rot90(colour, turns)


def _distance_from_members(random: np.random.Generator, shape: tuple[int, int]) -> Array:
    """In pixels, from the axes of members that hang from the top edge; the beam is the thickest."""
    height, width = shape
    axes = np.full(shape, 255, np.uint8)
    for reach in (0.3, *random.uniform(0.08, 0.2, random.integers(1, 3))):
        steps = np.column_stack([random.normal(0, 0.12, 2), reach * random.uniform(0.5, 0.9, 2)])
        joints = np.cumsum([(random.uniform(0.15, 0.85), 0), *steps], axis=0) * (width, height)
        cv2.polylines(axes, [joints.astype(np.int32)], False, (0,))
    arms = cv2.distanceTransform(axes, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    rows, columns = np.indices(shape, np.float32)
    beam = rows - random.uniform(-0.08, 0.08) * (columns - width / 2)
    return np.minimum(arms, 0.5 * beam).astype(np.float32)


def _dirt(scenario: Scenario) -> Layer:
    """Specks and a few smears, out of focus and partly clear."""
    random, scale = scenario.random("dirt"), scenario.width / _REFERENCE_WIDTH
    opacity = np.zeros((scenario.height, scenario.width), np.float32)
    for _ in range(scenario.dirt):
        centre = random.integers((scenario.width, scenario.height)).tolist()
        radius = min(3 * (1 + random.pareto(2.0)), 30) * scale
        axes = np.ceil(radius * random.uniform(0.6, 1.4, 2)).astype(int).tolist()
        angle, density = random.uniform(0, 180), random.uniform(0.3, 0.9)
        cv2.ellipse(opacity, centre, axes, angle, 0, 360, (density,), -1)
    return cv2.GaussianBlur(opacity, (0, 0), 1.5 * scale), np.array([15, 35, 50], np.float32)


def _rim(scenario: Scenario) -> Layer:
    """A dark ring a little off the axis, with a worn, glinting edge and the heads of screws."""
    random, scale = scenario.random("rim"), scenario.width / _REFERENCE_WIDTH
    rows, columns = np.indices((scenario.height, scenario.width), np.float32)
    centre = random.uniform(0.47, 0.53, 2) * (scenario.width, scenario.height)
    offsets = (columns - centre[0] + 1j * (rows - centre[1])) / scale
    radii, angles = np.abs(offsets), np.angle(offsets)
    edge = np.quantile(radii, 1 - scenario.rim)
    glint = np.exp(-(((radii - edge - 8) / 4) ** 2)) * (70 + sway(random, angles, 60, 0.15))
    along = ((angles + random.random()) % (np.pi / 12) - np.pi / 24) * edge
    screws = 70 * ramp((8 - np.hypot(along, radii - edge - 30)) / 3)
    colour = (20 + glint + screws)[..., None] * (0.6, 0.8, 1.0)
    return ramp(0.5 + (radii - edge) / 6).astype(np.float32), colour.astype(np.float32)
