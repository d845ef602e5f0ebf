"""LAZ and GeoTIFF, from points and square images in the grid frame."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.ashore.deliverables.blocks import Key
from savor_ros.core.geodesy import Georeference
from savor_ros.core.geometry import Array

_CACHE_BYTES = 16 << 20


def write_laz(path: Path, parts: Iterable[tuple[Array, Array]], place: Georeference) -> None:
    import laspy

    header = laspy.LasHeader(version="1.4", point_format=7)
    header.generating_software = "savor_ros"
    header.scales, header.offsets = np.full(3, 0.001), np.round(place.offset)
    if place.crs_wkt is None:
        header.system_identifier = "local coordinates, metres"
    else:
        from pyproj import CRS

        header.add_crs(CRS.from_wkt(place.crs_wkt))
    with laspy.open(path, mode="w", header=header, do_compress=True) as writer:
        for points, colours in parts:
            record = laspy.ScaleAwarePointRecord.zeros(len(points), header=header)
            record.x, record.y, record.z = (points + place.offset).T
            record.red, record.green, record.blue = colours.T.astype(np.uint16) * 257
            record.return_number[:] = record.number_of_returns[:] = 1
            writer.write_points(record)


def write_geotiff(
    path: Path,
    keys: Sequence[Key],
    images: Iterable[tuple[Key, Array]],
    side: float,
    place: Georeference,
    quantity: str | None = None,
) -> None:
    """Write square images of heights, of another `quantity` in metres, or of colours with alpha.

    Each square is one tile of the file, and squares that are not given take no room.
    """
    import rasterio
    from rasterio.windows import Window

    (left, bottom), (right, top) = np.min(keys, axis=0), np.max(keys, axis=0) + 1
    raster = None
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), ExitStack() as stack:
        for (x, y), image in images:
            size = len(image)
            if image.ndim == 2 and quantity is None:
                image = image + np.float32(place.offset[2])
            if raster is None:
                west, north = np.array([left, top]) * side + place.offset[:2]
                raster = stack.enter_context(
                    rasterio.open(
                        path,
                        "w",
                        width=(right - left) * size,
                        height=(top - bottom) * size,
                        crs=place.crs_wkt,
                        transform=rasterio.Affine(side / size, 0, west, 0, -side / size, north),
                        **_profile(image),
                    )
                )
                raster.update_tags(TIFFTAG_SOFTWARE="savor_ros", COORDINATES=place.description)
                if image.ndim == 2:
                    raster.descriptions = (quantity or "z of the ground, up",)
                    raster.units = ("metre",)
            window = Window((x - left) * size, (top - 1 - y) * size, size, size)
            raster.write(np.moveaxis(np.atleast_3d(image[::-1]), 2, 0), window=window)
    if raster is not None:
        with rasterio.open(path) as written:  # GDAL closes a file on a full disk without a word
            if not np.array_equal(
                written.read(1, window=window), np.atleast_3d(image)[::-1, :, 0], True
            ):
                raise OSError(f"{path.name} was not written whole")


def _profile(image: Array) -> dict[str, Any]:
    tiling = {"tiled": True, "blockxsize": len(image), "blockysize": len(image), "sparse_ok": True}
    common = {"driver": "GTiff", "compress": "deflate", "bigtiff": "if_safer", **tiling}
    if image.ndim == 2:
        return {**common, "count": 1, "dtype": "float32", "nodata": np.nan, "predictor": 3}
    colour = {"photometric": "rgb", "alpha": "yes"}
    return {**common, "count": 4, "dtype": "uint8", "predictor": 2, **colour}
