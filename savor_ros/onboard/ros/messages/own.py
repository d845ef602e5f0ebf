"""This package's own message types, to and from core types. They never hold a NaN."""

from dataclasses import replace
from typing import Any

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Ping
from savor_ros.core.rig import FIELDS, RigEstimate, from_fields, to_fields
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.ros.messages.outgoing import header, stamp
from savor_ros.onboard.sensors.messages.header import (
    Message,
    frame_id,
    stamp_ns,
    twist_vector,
)
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose


def swath(ping: Ping) -> Draft:
    fields = {
        "header": header(ping.stamp_ns, ping.frame_id),
        "frequency": ping.frequency,
        "directions": np.where(np.isfinite(ping.directions), ping.directions, 0.0),
        "ranges": np.where(np.isfinite(ping.ranges), ping.ranges, 0.0),
    }
    return Draft("savor_ros/msg/Swath", fields)


def from_swath(message: Message) -> Ping:
    directions = np.array(message.directions, float).reshape(-1, 3)
    ranges = np.array(message.ranges, float)
    directions[~directions.any(axis=1)] = np.nan
    ranges[ranges <= 0] = np.nan
    at = message.header
    return Ping(stamp_ns(at), frame_id(at), directions, ranges, message.frequency)


def as_swath(ping: Ping) -> Ping:
    """Rounded as a Swath carries it, so that a replay tracks on the very numbers of the nodes."""
    directions, ranges = (one.astype("f4").astype(float) for one in (ping.directions, ping.ranges))
    return replace(ping, directions=directions, ranges=ranges)


def status(estimate: Estimate, frame: str, latency: float, track_start_ns: int) -> Draft:
    fields: dict[str, Any] = {
        "header": header(estimate.stamp_ns, frame),
        "state": estimate.state.value,
        "note": estimate.note,
        "inliers": estimate.inliers,
        "depth_coverage": estimate.depth_coverage,
        "altitude": estimate.altitude if np.isfinite(estimate.altitude) else -1.0,
        "lens": estimate.lens,
        "latency": latency,
        "track_start": stamp(track_start_ns),
    }
    return Draft("savor_ros/msg/OdometryStatus", fields)


def rig(found: RigEstimate, stamp_ns: int, odom_frame: str, track_start_ns: int) -> Draft:
    at = {"header": header(stamp_ns, odom_frame), "track_start": stamp(track_start_ns)}
    return Draft("savor_ros/msg/Rig", at | to_fields(found))


def from_rig(message: Message) -> RigEstimate:
    try:
        return from_fields({name: getattr(message, name) for name in FIELDS})
    except ValueError as error:
        raise InputError(
            "a Rig needs a finite value, sigma and prior sigma for each name; correct its publisher"
        ) from error


def track_start_ns(status: Message) -> int:
    """The field `track_start`, which names the track that one of our messages belongs to."""
    return status.track_start.sec * 1_000_000_000 + status.track_start.nanosec


def to_estimate(odometry: Message, status: Message, ground: Array) -> Estimate:
    return Estimate(
        stamp_ns(odometry.header),
        TrackingState(status.state),
        to_stamped_pose(odometry),
        np.reshape(odometry.pose.covariance, (6, 6)),
        twist_vector(odometry.twist.twist),
        np.reshape(odometry.twist.covariance, (6, 6)),
        status.inliers,
        status.depth_coverage,
        np.nan if status.altitude == -1 else status.altitude,
        status.note,
        ground=ground,
        lens=status.lens,
    )
