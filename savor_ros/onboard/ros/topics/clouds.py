"""The PointCloud2 messages that the nodes publish."""

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from sensor_msgs_py import point_cloud2
from std_msgs.msg import Header

from savor_ros.core.geometry import Array
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft, to_ros
from savor_ros.onboard.ros.messages.wire import to_bytes


def make_header(stamp_ns: int, frame_id: str) -> Header:
    return to_ros(Draft("std_msgs/msg/Header", outgoing.header(stamp_ns, frame_id)))


def make_cloud(header: Header, points: Array, **extras: Array) -> PointCloud2:
    """x, y, z and a field for each extra: uint32 for integers, else float32. NaN is left out."""
    columns = dict(zip("xyz", points.T, strict=True)) | extras
    fields = [
        PointField(name=name, offset=4 * place, count=1, datatype=_datatype(column))
        for place, (name, column) in enumerate(columns.items())
    ]
    records = np.empty(len(points), point_cloud2.dtype_from_fields(fields))
    finite = np.ones(len(points), bool)
    for name, column in columns.items():
        records[name] = column
        finite &= np.isfinite(records[name])
    if not finite.any():  # which `create_cloud` cannot take
        return PointCloud2(header=header, height=1, fields=fields, point_step=records.itemsize)
    cloud = point_cloud2.create_cloud(header, fields, records if finite.all() else records[finite])
    cloud.is_dense = True
    return cloud


def plain_cloud(stamp_ns: int, frame_id: str, points: Array) -> bytes:
    """`make_cloud` without extras, for a topic that is sent with every pose."""
    points = points.astype(np.float32)
    finite = np.isfinite(points)
    cloud = outgoing.point_cloud(
        stamp_ns, frame_id, points if finite.all() else points[finite.all(axis=1)]
    )
    cloud.fields["is_dense"] = cloud.fields["width"] > 0
    return to_bytes(cloud)


def coloured_cloud(header: Header, points: Array, colours: Array) -> PointCloud2:
    """With RGB packed into a float, as PCL and RViz expect. Alpha is zero, so it is no NaN."""
    packed = np.zeros((len(points), 4), np.uint8)
    packed[:, :3] = colours[:, ::-1]
    return make_cloud(header, points, rgb=packed.view("<f4")[:, 0])


def read_cloud(cloud: PointCloud2) -> tuple[Array, Array]:
    """The points (N, 3), and the records with every field."""
    if not cloud.width:
        records = np.empty(0, point_cloud2.dtype_from_fields(cloud.fields))
    else:
        records = point_cloud2.read_points(cloud)
    return np.column_stack([records[axis] for axis in "xyz"]).astype(float), records


def _datatype(column: Array) -> int:
    return PointField.UINT32 if column.dtype.kind in "iu" else PointField.FLOAT32
