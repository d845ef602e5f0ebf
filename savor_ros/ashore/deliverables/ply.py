"""Binary PLY files, streamed so that no cloud is ever whole in memory."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from savor_ros.core.geometry import Array
from savor_ros.store.atomic import atomic_write

VERTEX = np.dtype([("position", "<f4", 3), ("colour", "u1", 3)])
_FACE = np.dtype([("corners", "u1"), ("vertices", "<i4", 3)])


def vertices(points: Array, colours: Array) -> Array:
    """Records of VERTEX. Moving each field as one opaque item is several times quicker."""
    records = np.empty(len(points), [("position", "V12"), ("colour", "V3")])
    records["position"] = np.ascontiguousarray(points, "<f4").view("V12")[:, 0]
    records["colour"] = np.ascontiguousarray(colours, "u1").view("V3")[:, 0]
    return records.view(VERTEX)


def write_ply(path: Path, parts: Iterable[Array], triangles: Iterable[Array] | None = None) -> int:
    """Write arrays of VERTEX, and for a mesh arrays (T, 3) of indices. Gives the vertex count."""
    vertex_count, face_count = 0, None if triangles is None else 0
    with atomic_write(path) as file:
        file.write(_header(vertex_count, face_count))
        for part in parts:
            file.write(part.tobytes())
            vertex_count += len(part)
        for part in triangles or ():
            faces = np.empty(len(part), _FACE)
            faces["corners"], faces["vertices"] = 3, part
            file.write(faces.tobytes())
            face_count = (face_count or 0) + len(part)
        file.seek(0)
        file.write(_header(vertex_count, face_count))
    return vertex_count


def _header(vertex_count: int, face_count: int | None) -> bytes:
    """Always of one length, so that the true counts can replace the first ones."""
    lines = [f"element vertex {vertex_count}"]
    lines += [f"property float {name}" for name in "xyz"]
    lines += [f"property uchar {name}" for name in ("red", "green", "blue")]
    if face_count is not None:
        lines += [f"element face {face_count}", "property list uchar int vertex_indices"]
    elements = "\n".join(lines)
    comment = "comment savor_ros, in metres".ljust(256 - len(elements))
    return f"ply\nformat binary_little_endian 1.0\n{comment}\n{elements}\nend_header\n".encode()
