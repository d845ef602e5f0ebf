"""Tells what `set_pose` and pauses did to a dive, for its summary and its verdict."""

from typing import Any

import numpy as np

from savor_ros.core.arrays import runs
from savor_ros.core.estimate import TrackingState
from savor_ros.store.dive import StoredDive, Track

_MOST_LISTED = 5


def pause_figures(track: Track) -> list[dict[str, Any]]:
    times, log = track.trajectory.times, track.log_distance
    is_lost = track.is_in(TrackingState.LOST)
    return [
        {
            "start": times[first],
            "end": times[last],
            "log_start": log[first],
            "log_end": log[last],
            "lost": bool(is_lost[first : last + 1].any()),
        }
        for first, last in runs(~track.is_surveyed)
    ]


def set_pose_figures(dive: StoredDive) -> list[dict[str, Any]]:
    track = dive.track
    return [
        {
            "time": fit.time,
            "log": np.interp(fit.time, track.trajectory.times, track.log_distance),
            "distance": fit.distance,
            "turn_deg": np.degrees(fit.turn),
            "taken_as": "new frame" if fit.is_new_frame else "drift",
        }
        for fit in dive.fits
    ]


def command_sentences(dive: StoredDive) -> list[str]:
    pauses = [
        f"The survey was paused from log {one['log_start']:.1f} to {one['log_end']:.1f} m, which "
        "is neither mapped nor graded"
        + "; tracking was lost there, so the way across was not measured" * one["lost"]
        + "."
        for one in pause_figures(dive.track)
    ]
    poses = [
        f"At log {one['log']:.1f} m the vehicle set its pose, {one['distance']:.2f} m and "
        f"{abs(one['turn_deg']):.1f}° from the track; "
        + (
            "that was taken for drift, and is spread over the track before it."
            if one["taken_as"] == "drift"
            else "the whole dive is moved into that frame."
        )
        for one in set_pose_figures(dive)
    ]
    if dive.anchors and not dive.fits:
        poses = ["The poses that the vehicle set are not used, since fixes have placed the dive."]
    return [*_first_few(pauses, "pauses"), *_first_few(poses, "poses_set")]


def _first_few(sentences: list[str], key: str) -> list[str]:
    more = len(sentences) - _MOST_LISTED
    return sentences[:_MOST_LISTED] + [f"`{key}` in summary.json has {more} more."] * (more > 0)
