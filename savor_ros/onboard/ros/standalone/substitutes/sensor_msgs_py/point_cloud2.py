"""PointCloud2 to and from structured arrays."""

import sys

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

_FORMATS = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), PointField.INT8))


def dtype_from_fields(fields: list[PointField], point_step: int | None = None) -> np.dtype:
    names, offsets = [field.name for field in fields], [field.offset for field in fields]
    formats = [np.dtype(_FORMATS[field.datatype]) for field in fields]
    size = point_step or max(at + kind.itemsize for at, kind in zip(offsets, formats, strict=True))
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


def create_cloud(header: Header, fields: list[PointField], points: np.ndarray) -> PointCloud2:
    assert points.dtype == dtype_from_fields(fields), "the fields do not describe the points"
    cloud = PointCloud2(header=header, height=1, width=len(points), fields=fields)
    cloud.is_bigendian = sys.byteorder == "big"
    cloud.point_step, cloud.row_step = points.itemsize, points.nbytes
    cloud.data.frombytes(points.data.cast("B"))
    return cloud


def read_points(cloud: PointCloud2) -> np.ndarray:
    kind = dtype_from_fields(cloud.fields, cloud.point_step)
    kind = kind.newbyteorder(">" if cloud.is_bigendian else "<")
    return np.frombuffer(cloud.data, kind, cloud.width * cloud.height)
