"""Reads an imaging sonar's messages as scans, with a row for each range."""

import numpy as np

from savor_ros.core.errors import MAX_BEAMS, MAX_SONAR_CELLS, InputError
from savor_ros.core.geometry import Array, make_pose
from savor_ros.core.measurements import SonarScan
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.onboard.sensors.messages.header import Message, as_bytes, frame_id, vectors
from savor_ros.onboard.sensors.messages.images import ImageDecoder, image_size, raw_samples
from savor_ros.onboard.sensors.messages.pings import sonar_stamp_ns

_SAMPLES = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8")
_APERTURES = np.radians(3), np.radians(60)  # some drivers put the beams' spacing there instead
_MAX_OUT_OF_PLANE = 0.05  # rad, the RMS angle of the beams from their common plane


def from_projected(message: Message, settings: InputSettings) -> SonarScan:
    beams, image = len(message.beam_directions), message.image
    _check_cells(len(message.ranges), beams)
    ranges, data = np.array(message.ranges, float), as_bytes(image.data)
    kind = _SAMPLES[image.dtype] if image.dtype < len(_SAMPLES) else ""
    if not kind or len(data) != len(ranges) * beams * int(kind[1]):
        raise InputError(
            f"a sonar image of {len(ranges)} ranges and {beams} beams has {len(data)} bytes of "
            f"dtype {image.dtype}; check the driver"
        )
    if not (np.isfinite(ranges).all() and (np.diff(ranges) > 0).all()):
        raise InputError("a sonar image's `ranges` do not rise; check the driver")
    cells = data.view((">" if image.is_bigendian else "<") + kind).reshape(len(ranges), beams)
    sensor_from_fan, bearings = _fan(vectors(message.beam_directions))
    order = np.argsort(bearings)
    stated = (
        np.median(message.ping_info.tx_beamwidths) if len(message.ping_info.tx_beamwidths) else 0
    )
    is_aperture = _APERTURES[0] <= stated <= _APERTURES[1]
    return SonarScan(
        sonar_stamp_ns(message, settings),
        frame_id(message.header),
        _intensity(cells.take(order, axis=1)),
        ranges,
        bearings[order],
        float(stated if is_aperture else np.radians(settings.sonar_aperture_deg)),
        sensor_from_fan,
    )


def from_polar(message: Message, settings: InputSettings) -> SonarScan:
    """An Image with a row for each range and a column for each beam."""
    near, far = settings.sonar_min_range, settings.sonar_max_range
    if far <= near:
        raise InputError(
            "a polar sonar Image does not state its geometry; set `input.sonar_max_range` "
            "(above `input.sonar_min_range`) and `input.sonar_fov_deg`"
        )
    beams, rows = image_size(message)
    _check_cells(rows, beams)
    cells = None if hasattr(message, "format") else raw_samples(message)
    if cells is None or cells.shape != (rows, beams):
        cells = ImageDecoder().decode(message, colour=False)
    down = 1 if settings.sonar_near_row == "first" else -1
    across = 1 if settings.sonar_first_column == "right" else -1
    return SonarScan(
        sonar_stamp_ns(message, settings),
        frame_id(message.header),
        _intensity(cells[::down, ::across]),
        near + (np.arange(rows) + 0.5) / rows * (far - near),
        ((np.arange(beams) + 0.5) / beams - 0.5) * np.radians(settings.sonar_fov_deg),
        float(np.radians(settings.sonar_aperture_deg)),
        np.eye(4),
    )


def _fan(directions: Array) -> tuple[Array, Array]:
    """The frame of the plane that the beams lie in, and their bearings within it."""
    not_a_fan = InputError(
        "a sonar image's `beam_directions` do not form one flat fan; check the driver"
    )
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    if not np.isfinite(directions).all():
        raise not_a_fan
    spreads, axes = np.linalg.eigh(directions.T @ directions / len(directions))
    normal = axes[:, 0] * np.sign(axes[np.abs(axes[:, 0]).argmax(), 0])
    boresight = directions.mean(axis=0)
    boresight -= normal * (boresight @ normal)
    length = np.linalg.norm(boresight)
    if spreads[0] > _MAX_OUT_OF_PLANE**2 or spreads[1] < 1e-8 or length < 0.1:
        raise not_a_fan
    boresight /= length
    rotation = np.column_stack([boresight, np.cross(normal, boresight), normal])
    x, y, _ = (directions @ rotation).T
    return make_pose(rotation), np.arctan2(y, x)


def _intensity(cells: Array) -> Array:
    """From 0 to 1: bytes by their range, and wider samples, which seldom fill it, by their peak."""
    values = cells.astype(np.float32, order="C")
    if cells.dtype == np.uint8:
        return values * np.float32(1 / 255)
    values = np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0) / np.float32(2)
    values -= min(values.min(), 0)  # decibels
    return values / max(values.max(), np.float32(0.5 if cells.dtype.kind == "f" else 1))


def _check_cells(ranges: int, beams: int) -> None:
    if min(ranges, beams) < 2:
        raise InputError(f"a sonar image has {ranges} ranges and {beams} beams; check the driver")
    if beams > MAX_BEAMS or ranges * beams > MAX_SONAR_CELLS:
        raise InputError(
            f"a sonar image of {ranges} ranges and {beams} beams is over the limit of {MAX_BEAMS} "
            f"beams and {MAX_SONAR_CELLS // 10**6} million cells; lower its resolution"
        )
