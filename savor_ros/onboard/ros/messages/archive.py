"""What is sent only to be stored with a dive: tables for `savor refine`, and the placement."""

import json
from collections.abc import Mapping

import numpy as np

from savor_ros.core import keyframes
from savor_ros.core.errors import InputError
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.geometry import Array
from savor_ros.core.positioning.fixes import DivePlacement
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.ros.messages.outgoing import header, stamp
from savor_ros.onboard.sensors.messages.header import Message, as_bytes

_FINITE = {"time", "times", "keyframe", "place", "lever", "then_from_now", "covariance", "motion"}
_FINITE |= {"pressure"}


def tables(rows: Mapping[str, Array], stamp_ns: int, track_start_ns: int) -> Draft:
    fields = {
        "header": header(stamp_ns, ""),
        "version": keyframes.VERSION,
        "names": list(rows),
        "counts": [len(table) for table in rows.values()],
        "data": b"".join(table.tobytes() for table in rows.values()),
        "track_start": stamp(track_start_ns),
    }
    return Draft("savor_ros/msg/Tables", fields)


def from_tables(message: Message, layouts: Mapping[str, np.dtype]) -> dict[str, Array]:
    if not 1 <= message.version <= keyframes.VERSION:
        raise InputError(
            f"tables of version {message.version} are not stored, as this node's is "
            f"{keyframes.VERSION}; run all the nodes from one release"
        )
    data, found, at = as_bytes(message.data), {}, 0
    is_old = message.version == 1 and "keyframes" in layouts
    layouts = {**layouts, "keyframes": keyframes.KEYFRAME_1} if is_old else layouts
    try:
        for name, count in zip(message.names, message.counts, strict=True):
            table = found[name] = np.frombuffer(data, layouts[name], count, at)
            at, keys = at + table.nbytes, table.dtype.names or ()
            if not all(np.isfinite(table[key]).all() for key in _FINITE if key in keys):
                raise ValueError(f"'{name}' is not finite")
        if at != len(data):
            raise ValueError("it is longer than its tables")
    except (KeyError, ValueError) as error:
        raise _garbled("Tables", error) from error
    if is_old and "keyframes" in found:
        found["keyframes"] = keyframes.upgraded(found["keyframes"])
    return found


def placement(found: DivePlacement, stamp_ns: int, frame: str, track_start_ns: int) -> Draft:
    origin = found.origin
    fields = {
        "header": header(stamp_ns, frame),
        "times": found.corrections.times,
        "corrections": found.corrections.poses,
        "origin": (origin.latitude_deg, origin.longitude_deg) if origin else (),
        "grid_origin": found.grid_origin or (),
        "faults": [json.dumps(fault.record()) for fault in found.faults],
        "track_start": stamp(track_start_ns),
    }
    return Draft("savor_ros/msg/Placement", fields)


def from_placement(message: Message) -> DivePlacement:
    parts = message.times, message.corrections, message.origin, message.grid_origin
    times, poses, origin, grid = (np.array(part, float) for part in parts)
    try:
        if not all(np.isfinite(part).all() for part in (times, poses, origin, grid)):
            raise ValueError("it is not finite")
        if not {len(origin), len(grid)} <= {0, 2}:
            raise ValueError("an origin has two numbers")
        return DivePlacement(
            Trajectory(times, poses.reshape(len(times), 4, 4)),
            GeoOrigin(*origin.tolist()) if len(origin) else None,
            (float(grid[0]), float(grid[1])) if len(grid) else None,
            [Fault.from_record(json.loads(text)) for text in message.faults],
        )
    except (ValueError, RecursionError) as error:
        raise _garbled("Placement", error) from error


def _garbled(kind: str, error: Exception) -> InputError:
    return InputError(
        f"a {kind} message is garbled ({error!s:.80}), and is not stored; leave its topic to "
        "SAVOR's nodes"
    )
