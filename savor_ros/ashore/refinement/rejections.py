"""Lists the fixes that a refinement did not believe, as figures and as a table for the surveyor."""

import csv
import io
from collections.abc import Mapping
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from savor_ros.core.positioning.fixes import Fixes
from savor_ros.core.positioning.source import NAVIGATION, USBL, Source
from savor_ros.store.atomic import write_atomically

FILE = "rejected_fixes.csv"
_COLUMNS = (
    "source",
    "time",
    "utc",
    "easting",
    "northing",
    "longitude",
    "latitude",
    "depth",
    "miss",
    "miss_east",
    "miss_north",
    "reason",
)


def rejected_fixes(source: Source, given: Fixes) -> list[dict[str, Any]]:
    """A row for each fix that was rejected. `given` has them on the dive's clock, as read."""
    times, rows = source.times, []
    # Fixes that share a time are told apart by their order.
    own = given.records["time"].searchsorted(times) + np.arange(len(times))
    records = given.records[own - times.searchsorted(times)]
    axes = ("longitude", "latitude") if given.is_geographic else ("easting", "northing")
    misses, is_offset = source.misses, source.is_offset
    for row in np.flatnonzero(source.is_rejected):
        record, miss = records[row], complex(misses[row])
        rows.append(
            {
                "time": round(float(record["time"]), 3),
                **dict(zip(axes, record["place"].round(9).tolist(), strict=True)),
                "depth": round(float(record["depth"]), 3) if np.isfinite(record["depth"]) else None,
                "miss": round(abs(miss), 2),
                "miss_east": round(miss.real, 2),
                "miss_north": round(miss.imag, 2),
                "reason": "offset stretch" if is_offset[row] else "outlier",
            }
        )
    return rows


def write_rejected(folder: Path, figures: Mapping[str, Any]) -> None:
    """Write the table from a refinement's figures. With no fixes among them, it is removed."""
    names = [kind.name for kind in (USBL, NAVIGATION) if kind.name in figures]
    if not names:
        (folder / FILE).unlink(missing_ok=True)
        return
    writer = csv.DictWriter(text := io.StringIO(), _COLUMNS, lineterminator="\n")
    writer.writeheader()
    for name in names:
        for row in figures[name]["rejected_fixes"]:
            utc = datetime.fromtimestamp(row["time"], timezone.utc)
            writer.writerow(row | {"source": name, "utc": utc.isoformat(timespec="milliseconds")})
    write_atomically(folder / FILE, text.getvalue())
