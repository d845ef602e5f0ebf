"""LAZ and GeoTIFF, from points and square images in the grid frame.

Eastings and northings are written in the unit of the CRS, and heights always in metres.
"""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.ashore.deliverables.blocks import Key
from savor_ros.core.errors import InputError
from savor_ros.core.geodesy import Georeference
from savor_ros.core.geometry import Array

_CACHE_BYTES = 16 << 20
_GPS_EPOCH = 315_964_800  # 6 January 1980, in Unix time
_ADJUSTMENT = 1e9  # s, which LAS takes off the standard GPS time
# The Unix times from which GPS time has been ahead of UTC by 13 s, 14 s, and so on up to 18 s.
_LEAPS = 915_148_800, 1_136_073_600, 1_230_768_000, 1_341_100_800, 1_435_708_800, 1_483_228_800
_AHEAD_BEFORE_LEAPS = 12  # s
# A reader takes z to be in the unit of x and y, unless a vertical system says otherwise. 2000 is
# the type "other" of a vertical datum.
_HEIGHT_IN_METRES = (
    'VERT_CS["height in metres",VERT_DATUM["unknown",2000],UNIT["metre",1],AXIS["Up",UP]]'
)


def write_laz(path: Path, parts: Iterable[Sequence[Array]], place: Georeference) -> None:
    """Write LAS 1.4. A part holds points, colours and, if they are known, Unix times."""
    import laspy
    from laspy.header import GpsTimeType
    from laspy.vlrs.known import WktCoordinateSystemVlr

    header = laspy.LasHeader(version="1.4", point_format=7)
    header.generating_software = "savor_ros"
    units = np.array([place.unit, place.unit, 1.0])
    header.scales, header.offsets = np.full(3, 0.001), np.round(place.offset / units)
    header.global_encoding.wkt = True  # without it, point format 7 is an error even with no CRS
    header.global_encoding.gps_time_type = GpsTimeType.STANDARD
    if place.crs_wkt is None:
        header.system_identifier = "local coordinates, metres"
    else:
        header.vlrs.append(WktCoordinateSystemVlr(_wkt_1(place)))
    with laspy.open(path, mode="w", header=header, do_compress=True) as writer:
        for points, colours, *times in parts:
            record = laspy.ScaleAwarePointRecord.zeros(len(points), header=header)
            record.x, record.y, record.z = ((points + place.offset) / units).T
            if times:
                record.gps_time = adjusted_gps_time(times[0])
            record.red, record.green, record.blue = colours.T.astype(np.uint16) * 257
            record.return_number[:] = record.number_of_returns[:] = 1
            writer.write_points(record)


def adjusted_gps_time(unix: Array) -> Array:
    """The adjusted standard GPS time of LAS, or its zero for no time.

    A clock that reads before 1999 was never set, or is a simulator's.
    """
    leaps = np.searchsorted(_LEAPS, np.nan_to_num(unix), "right")
    return np.where(leaps > 0, unix - _GPS_EPOCH - _ADJUSTMENT + _AHEAD_BEFORE_LEAPS + leaps, 0.0)


def _wkt_1(place: Georeference) -> str:
    """LAS 1.4 takes the WKT of 2001, whereas laspy would write that of 2019."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    system, text = CRS.from_user_input(place.crs_wkt), None
    with suppress(CRSError):
        text = system.to_wkt("WKT1_GDAL")
    if not text:
        raise InputError(f"LAS 1.4 cannot describe {place.description}; add --skip laz")
    if place.unit == 1:
        return text
    return f'COMPD_CS["{system.name} + height in metres",{text},{_HEIGHT_IN_METRES}]'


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
                west, north = (np.array([left, top]) * side + place.offset[:2]) / place.unit
                pixel = side / size / place.unit
                raster = stack.enter_context(
                    rasterio.open(
                        path,
                        "w",
                        width=(right - left) * size,
                        height=(top - bottom) * size,
                        crs=place.crs_wkt,
                        transform=rasterio.Affine(pixel, 0, west, 0, -pixel, north),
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
