"""Small analytic scenes with exact poses, for tests of the map and of what is made from it."""

from collections import Counter

import cv2
import numpy as np

from savor_ros.core.camera import Pinhole
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import make_pose, transform
from savor_ros.core.measurements import Frame
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.onboard.mapping.mapper import Mapper

START_NS = 1_700_000_000_000_000_000
CAMERA = Pinhole(240, 160, 210.0, 210.0, 119.5, 79.5)
DOWN = make_pose([[0, -1, 0], [-1, 0, 0], [0, 0, -1]])
FORWARD = make_pose([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
SETTINGS = updated(Settings(), {"cloud.density": 6000, "cloud.even_light": False})
SPACING = np.sqrt(5 * CAMERA.width / CAMERA.fx / 6000)  # between points, 5 m away


def colour_at(x, y):
    """The true red, green and blue of the ground."""
    waves = [np.sin(5 * x) * np.cos(4 * y), np.sin(3 * x + 4 * y), np.cos(6 * y - 2 * x)]
    return np.stack(waves, axis=-1) * 40 + (150, 120, 90)


def estimate(seconds, position=(0, 0, 0), ground=None, state=TrackingState.TRACKING, turn=None):
    return Estimate(
        START_NS + round(seconds * 1e9),
        state,
        make_pose(np.eye(3) if turn is None else turn, position),
        np.diag([1e-4, 4e-4, 9e-4, 1e-6, 1e-6, 1e-6]),
        np.zeros(6),
        np.eye(6),
        inliers=100 * (state is TrackingState.TRACKING),
        altitude=5.0,
        ground=np.empty((0, 3)) if ground is None else ground,
    )


def photograph(pose):
    """The plane z = -5, as the down-looking camera of a vehicle at z = 0 sees it."""
    pixels = np.stack(np.meshgrid(np.arange(CAMERA.width), np.arange(CAMERA.height)), axis=-1)
    x, y, _ = np.moveaxis(transform(pose @ DOWN, 5 * CAMERA.rays(pixels)), 2, 0)
    return np.ascontiguousarray(colour_at(x, y)[..., ::-1].round().astype(np.uint8))


def flat(x, y):
    return np.full(np.broadcast(x, y).shape, -5.0)


def survey(xs, sonar_ahead=0.0, bed=flat, retouch=None):
    """Yield the estimate and the frame at each x, two a second, with the ground swept meanwhile."""
    for index, (before, x) in enumerate(zip([xs[0], *xs], xs, strict=False)):
        along, across = np.meshgrid(np.linspace(before, x, 13)[1:], np.arange(-4, 4, 0.03))
        along = along + sonar_ahead
        ground = np.stack([along, across, bed(along, across)], axis=-1).reshape(-1, 3)
        now = estimate(index / 2, (x, 0, 0), ground[np.isfinite(ground[:, 2])])
        pixels = photograph(now.odom_from_base)
        pixels = retouch(pixels, index) if retouch else pixels
        yield now, Frame(now.stamp_ns, "camera", pixels, CAMERA)


def line(length):
    return np.arange(0, length + 0.01, 0.35).tolist()


def feed(target, steps, mount=DOWN):
    """Give a Mapper or a Recorder the steps, and return the increments."""
    increments = []
    for now, frame in steps:
        if frame is not None:
            target.add_frame(frame, mount)
        increments += target.add_estimate(now)
    return increments


def mapped(steps, settings=SETTINGS, mount=DOWN):
    """The points and the colours of the whole map."""
    mapper = Mapper(settings.cloud, Counter(), settings.navigation.loop_closure)
    increments = feed(mapper, steps, mount) + mapper.flush()
    if not increments:
        return np.empty((0, 3)), np.empty((0, 3))
    return tuple(
        np.concatenate([getattr(i, name) for i in increments]) for name in ("points", "colours")
    )


def with_fish(pixels, index):
    centre = (40 + 37 * index) % 200 + 20, 70 + 9 * (index % 3)
    return cv2.ellipse(pixels, centre, (12, 5), 20 * index, 0, 360, (10, 10, 10), -1)


def pipe_bed(diameter, route=lambda x, y: y, lift=lambda x: 0 * x):
    """A bed with a pipe on it. `route` is the distance from the axis; `lift` lowers the bed."""

    def bed(x, y):
        radius, aside = diameter / 2, route(x, y)
        sand = -5 - lift(x) * np.exp(-((aside / 2.5) ** 4))
        crown = -5 + radius + np.sqrt(np.maximum(radius**2 - aside**2, 0))
        return np.where(np.abs(aside) < radius, np.maximum(crown, sand), sand)

    return bed


def swept(bed, length=10, width=5):
    """Noisy returns from all over a bed."""
    random = np.random.default_rng(1)
    x, y = random.uniform((0, -width / 2), (length, width / 2), (900 * length * width, 2)).T
    return np.column_stack([x, y, bed(x, y) + random.normal(0, 0.008, len(x))])


def read_ply(path):
    """Points, colours and triangles, read by the letter of the header."""
    content = path.read_bytes()
    header, _, body = content.partition(b"end_header\n")
    counts = {
        w[1]: int(w[2]) for w in map(str.split, header.decode().splitlines()) if w[0] == "element"
    }
    vertices = np.frombuffer(body, [("xyz", "<f4", 3), ("rgb", "u1", 3)], counts["vertex"])
    faces = np.frombuffer(body[vertices.nbytes :], [("n", "u1"), ("corners", "<i4", 3)])
    assert len(faces) == counts.get("face", 0)
    return vertices["xyz"], vertices["rgb"], faces["corners"]
