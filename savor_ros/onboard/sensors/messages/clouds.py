"""Reads the points of a PointCloud2, whatever its layout."""

from functools import lru_cache
from typing import Any

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.onboard.sensors.messages.header import Message, as_bytes

_FLOATS = {7: "f4", 8: "f8"}
_MAX_POINT_STEP = 2**20


def cloud_points(cloud: Message) -> Array:
    """The x, y and z of every point (N, 3), row after row, valid or not."""
    height, width, step = int(cloud.height), int(cloud.width), int(cloud.point_step)
    if not height * width:
        return np.empty((0, 3))
    fields = tuple((field.name, field.offset, field.datatype) for field in cloud.fields)
    layout = _layout(fields, step, bool(cloud.is_bigendian))
    data = as_bytes(cloud.data)
    # Some drivers leave row_step at zero, or at that of a full ping after dropping beams.
    row_step = max(int(cloud.row_step), width * step) if height > 1 else width * step
    needed = (height - 1) * row_step + width * step
    if len(data) < needed:
        raise InputError(
            f"a cloud of {width}×{height} points has {len(data)} bytes, not {needed}; "
            "check the driver's `width`, `point_step` and `row_step`"
        )
    records: Array = np.ndarray((height, width), layout, data, strides=(row_step, step))
    points = np.empty((height, width, 3))
    with np.errstate(invalid="ignore"):  # a signalling NaN is a NaN
        for axis, name in enumerate("xyz"):
            points[..., axis] = records[name]
    return points.reshape(-1, 3)


@lru_cache(maxsize=16)
def _layout(
    fields: tuple[tuple[str, int, int], ...], step: int, big_endian: bool
) -> "np.dtype[Any]":
    found = {name.lower(): (offset, kind) for name, offset, kind in fields if kind in _FLOATS}
    if not found.keys() >= set("xyz"):
        names = ", ".join(name for name, _, _ in fields)
        raise InputError(
            f"a cloud has the fields [{names:.200}]; it needs x, y and z as float32 or float64"
        )
    offsets = [found[name][0] for name in "xyz"]
    formats = [(">" if big_endian else "<") + _FLOATS[found[name][1]] for name in "xyz"]
    ends = [offset + int(kind[-1]) for offset, kind in zip(offsets, formats, strict=True)]
    if not max(ends) <= step <= _MAX_POINT_STEP:  # NumPy's own check overflows, and then crashes
        raise InputError(f"a cloud's fields do not suit its point_step of {step}; check the driver")
    return np.dtype(
        {"names": list("xyz"), "formats": formats, "offsets": offsets, "itemsize": step}
    )
