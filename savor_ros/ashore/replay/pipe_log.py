"""Writes what the pipe tracker said during a replay to pipe_track.csv."""

import math
from pathlib import Path

from savor_ros.core.geometry import yaw_of
from savor_ros.onboard.pipe.track import PipeState, PipeTrack

FILE_NAME = "pipe_track.csv"
VERSION = 1
_NUMBERS = (
    "x,y,z,yaw_deg,sigma_across,sigma_z,sigma_yaw_deg,"
    "cross_track,heading_error_deg,height,diameter,gap,curvature,unseen"
)
_ROWS_AT_ONCE = 600


class PipeLog:
    """The file starts when a pipe is first found, so a dive without a pipe has none.

    An earlier run's file stays until `flush`, so a replay that is killed does not replace it.
    """

    def __init__(self, directory: Path) -> None:
        self._path, self._has_begun = directory / FILE_NAME, False
        self._partial = directory / f".{FILE_NAME}.partial"
        self._partial.unlink(missing_ok=True)
        self._rows: list[str] = []

    def add(self, track: PipeTrack) -> None:
        if not self._has_begun:
            if track.state is PipeState.SEARCHING:
                return
            self._has_begun, self._rows = True, [f"time,state,{_NUMBERS},version\n"]
        time = f"{track.stamp_ns // 10**9}.{track.stamp_ns % 10**9:09d}"
        cells = ",".join(f"{value:.4f}" if math.isfinite(value) else "" for value in _row(track))
        self._rows.append(f"{time},{track.state.value},{cells},{VERSION}\n")
        if len(self._rows) >= _ROWS_AT_ONCE:
            self._write()

    def flush(self) -> None:
        """Put the file in its place, at the end of the run."""
        self._write()
        if self._has_begun:
            self._partial.replace(self._path)
        else:
            self._path.unlink(missing_ok=True)

    def _write(self) -> None:
        if self._rows:
            with self._partial.open("a", encoding="utf-8") as file:
                file.writelines(self._rows)
            self._rows = []


def _row(track: PipeTrack) -> list[float]:
    if not track.has_pipe:
        return [math.nan] * len(_NUMBERS.split(","))
    pose, covariance = track.odom_from_pipe, track.covariance
    return [
        *pose[:3, 3].tolist(),
        math.degrees(yaw_of(pose)),
        math.sqrt(pose[:3, 1] @ covariance[:3, :3] @ pose[:3, 1]),
        math.sqrt(covariance[2, 2]),
        math.degrees(math.sqrt(covariance[5, 5])),
        track.cross_track,
        math.degrees(track.heading_error),
        track.height,
        track.diameter,
        track.gap,
        track.curvature,
        track.unseen,
    ]
