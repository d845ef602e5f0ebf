"""The lines and points of a GeoJSON file."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array

_WGS_84 = re.compile(r"CRS:?84|\b(4326|4979)$", re.I)
_MAX_COORDINATE = 1e8

Shape = tuple[Array, dict[str, object]]  # coordinates, and the feature's properties


@dataclass(frozen=True, eq=False)
class Drawing:
    lines: list[Shape]  # each (N, 2)
    points: list[Shape]  # each (2,)
    is_geographic: bool
    crs: str | None  # from the member that GeoJSON had until 2016, and GDAL still writes


def parse_geojson(path: Path, text: str) -> Drawing:
    try:
        root = json.loads(text, strict=False)
        shapes = list(_shapes(root, {}))
        crs = _crs(root.get("crs"))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}); export it again"
        ) from None
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(
            f"{path} is not valid GeoJSON; give a LineString of two or more [longitude, latitude]"
        ) from None
    every = np.vstack([np.empty((0, 2)), *(points for points, _ in shapes)])
    in_degrees = bool((np.abs(every) <= 360).all())
    if crs and _WGS_84.search(crs) and not in_degrees:
        raise InputError(f"{path} names {crs}, but does not hold degrees; name its true CRS")
    if in_degrees and (np.abs(every[:, 1]) > 90).any():
        raise InputError(
            f"{path} has a latitude beyond 90°: its axes are swapped; GeoJSON has longitude first"
        )
    lines = [shape for shape in shapes if len(shape[0]) > 1]
    return Drawing(lines, [(p[0], about) for p, about in shapes if len(p) == 1], in_degrees, crs)


def _shapes(node: Any, properties: dict[str, object]) -> Iterator[Shape]:
    kind = node["type"].strip().lower()
    if kind == "feature":
        if node.get("geometry"):
            yield from _shapes(node["geometry"], dict(node.get("properties") or {}))
    elif kind in ("featurecollection", "geometrycollection"):
        for member in node["features" if kind == "featurecollection" else "geometries"]:
            yield from _shapes(member, properties)
    elif kind == "point":
        yield _coordinates([node["coordinates"]]), properties
    elif kind in ("linestring", "multilinestring"):
        parts = [node["coordinates"]] if kind == "linestring" else node["coordinates"]
        lines = [_coordinates(part) for part in parts]
        if any(len(line) < 2 for line in lines):
            raise ValueError
        for line in lines:
            yield line, properties if len(lines) == 1 else {}
    elif kind not in ("multipoint", "polygon", "multipolygon"):
        raise ValueError


def _coordinates(positions: Any) -> Array:
    points = np.array([[float(x), float(y)] for x, y, *_ in map(list.copy, positions)])
    if not (np.abs(points) < _MAX_COORDINATE).all():
        raise ValueError
    return points


def _crs(member: Any) -> str | None:
    if not member or isinstance(member, str):
        return member or None
    properties = member["properties"]
    return str(properties["name"]) if "name" in properties else f"EPSG:{properties['code']}"
