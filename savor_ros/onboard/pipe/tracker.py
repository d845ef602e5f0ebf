"""Tracks a pipe in the multibeam's swaths, as they arrive."""

import math

import numpy as np

from savor_ros.core.estimate import MIN_COVARIANCE, Estimate, TrackingState
from savor_ros.core.geometry import Array, make_pose, rotation_from_rpy, wrapped, yaw_of
from savor_ros.core.measurements import TIME_JUMP_NS, Ping
from savor_ros.core.settings.pipe import PipeSettings
from savor_ros.onboard.odometry.window.sonar import MULTIBEAM_BEAMS
from savor_ros.onboard.pipe.centre_line import ASIDE, HEADING, HEIGHT, SLOPE, CentreLine
from savor_ros.onboard.pipe.pursuit import Pursuit
from savor_ros.onboard.pipe.search import PipePiece, pieces_in_slice, pieces_in_sweep
from savor_ros.onboard.pipe.sections import SAME_RADIUS
from savor_ros.onboard.pipe.swaths import SWEEP_LENGTH, SwathPlacer
from savor_ros.onboard.pipe.track import PipeState, PipeTrack

_PERIOD_NS = 85_000_000  # so that pings at 10 or 20 Hz give 10 Hz, although their stamps jitter
_POSE_TIMEOUT = 3.0  # s for which the last estimate's motion is continued
_HIDDEN_AFTER = 0.7  # s without a sighting: longer than a slice is old, and than a field joint
_SEARCH_SPACING = 0.5  # m swept between two searches
_CREEPING = 0.2  # m/s, under which a sweep takes so long that one slice is searched too
_PATIENCE = 1.0  # s of creeping; the first estimate of a dive has no speed either
_GLIMPSE_PERIOD = 0.5  # s
_GLIMPSE_LIFE = 1.2  # s; it outlasts one failed look
_DIAMETER_TOLERANCE = math.log(1.5)  # a coating adds to a pipe, and wide beams take from it
_PRECEDENCE = 4.0  # radii by which a pipe counts as nearer, so that a piggyback line yields to it
_TURNED_ROUND = math.radians(120)
_AHEAD = 0.5 * np.arange(21)  # m


class PipeTracker:
    """Add pings and estimates as they arrive, and call `step` after them.

    Stamps are its only clock. The estimates must keep one frame, so call `reset` if it changes.
    """

    def __init__(self, settings: PipeSettings) -> None:
        self._settings = settings
        self.reset()

    def reset(self) -> None:
        self._swaths, self._has_found = SwathPlacer(), False
        self._ping_ns = self._followed_ns = self._stepped_ns = 0
        self._searched, self._slow_since = 0.0, math.inf
        self._drop()

    def add_ping(self, ping: Ping, base_from_sonar: Array) -> None:
        if len(ping.ranges) >= MULTIBEAM_BEAMS:
            self._swaths.add_ping(ping, base_from_sonar)
            if not 0 < self._ping_ns - ping.stamp_ns <= TIME_JUMP_NS:
                self._ping_ns = ping.stamp_ns

    def add_estimate(self, estimate: Estimate) -> None:
        if (last := self._swaths.estimate) is not None:
            if estimate.stamp_ns < last.stamp_ns - TIME_JUMP_NS:
                self.reset()
            elif estimate.stamp_ns <= last.stamp_ns:
                return
            elif last.state is TrackingState.LOST or estimate.time - last.time > _POSE_TIMEOUT:
                # Nothing ties the pipe's place to the poses that follow.
                self._swaths, self._searched = SwathPlacer(), 0.0
                self._drop()
        self._swaths.add_estimate(estimate)

    def step(self) -> PipeTrack | None:
        """The track at the newest stamp. None until a tenth of a second has passed."""
        estimate = self._swaths.estimate
        stamp_ns = max(self._ping_ns, estimate.stamp_ns) if estimate and self._ping_ns else 0
        if not stamp_ns or 0 <= stamp_ns - self._stepped_ns < _PERIOD_NS:
            return None
        assert estimate is not None
        self._stepped_ns, time = stamp_ns, stamp_ns / 1e9
        if estimate.state is not TrackingState.LOST and time - estimate.time <= _POSE_TIMEOUT:
            pose = self._swaths.poses_at([time])[0]
            ping = self._swaths.newest_ping
            is_new, self._followed_ns = self._ping_ns != self._followed_ns, self._ping_ns
            if is_new and ping is not None and abs(time - ping.time) < _POSE_TIMEOUT:
                self._look(ping.time, pose, math.hypot(*estimate.twist[:2]))
            if track := self._track(stamp_ns, pose):
                return track
        return PipeTrack(stamp_ns, PipeState.LOST if self._has_found else PipeState.SEARCHING)

    def _drop(self) -> None:
        self._pursuit: Pursuit | None = None
        self._glimpse: PipePiece | None = None
        self._glimpse_time = self._glimpse_swept = self._looked_time = -math.inf
        self._is_reversed: bool | None = None

    def _look(self, time: float, pose: Array, speed: float) -> None:
        swaths, pursuit = self._swaths, self._pursuit
        if pursuit is not None:
            pursuit.follow()
        is_hidden = pursuit is None or time - pursuit.seen_time > _HIDDEN_AFTER
        # While the pipe is seen, a search only finds its neighbours.
        if swaths.swept - self._searched >= (_SEARCH_SPACING if is_hidden else SWEEP_LENGTH):
            self._searched, pieces = swaths.swept, pieces_in_sweep(swaths.sweep(), pose)
            if pursuit is not None:
                pursuit.recognise(pieces, time, is_hidden)
            elif piece := self._choose(pieces, pose):
                self._drop()
                self._pursuit, self._has_found = Pursuit(piece, swaths, time), True
        if self._pursuit is None:
            self._look_at_slice(time, pose, speed)

    def _look_at_slice(self, time: float, pose: Array, speed: float) -> None:
        """Give a vehicle that hardly moves a pipe to set off along, until a sweep can test it."""
        swept = self._swaths.swept
        self._slow_since = min(self._slow_since, time) if speed < _CREEPING else math.inf
        if time - self._slow_since >= _PATIENCE:
            self._glimpse_swept = swept
        elif self._glimpse is None or swept - self._glimpse_swept > SWEEP_LENGTH:
            return
        if abs(time - self._looked_time) >= _GLIMPSE_PERIOD:
            self._looked_time = time
            if piece := self._choose(pieces_in_slice(self._swaths.slice()[1], pose), pose):
                self._glimpse, self._glimpse_time, self._is_reversed = piece, time, None

    def _choose(self, pieces: list[PipePiece], pose: Array) -> PipePiece | None:
        """The nearest of the pipes that are most like the wanted diameter."""
        position, wanted = pose[:3, 3], self._settings.diameter

        def unlikeness(piece: PipePiece) -> float:
            return abs(math.log(2 * piece.radius / wanted)) if wanted else 0.0

        def rank(piece: PipePiece) -> tuple[float, float]:
            east, north, _ = position - piece.nearest(position)
            aside = north * math.cos(piece.heading) - east * math.sin(piece.heading)
            return unlikeness(piece) // SAME_RADIUS, abs(aside) - _PRECEDENCE * piece.radius

        like = [piece for piece in pieces if unlikeness(piece) < _DIAMETER_TOLERANCE]
        return min(like, key=rank, default=None)

    def _track(self, stamp_ns: int, pose: Array) -> PipeTrack | None:
        time, position, pursuit = stamp_ns / 1e9, pose[:3, 3], self._pursuit
        if pursuit is not None:
            is_seen = time - pursuit.seen_time <= _HIDDEN_AFTER
            unseen = 0.0 if is_seen else math.dist(position[:2], pursuit.seen_from[:2])
            if unseen > self._settings.max_unseen:
                self._drop()
                return None
            here, front, radius = pursuit.abreast_of(position), pursuit.line, pursuit.radius
        elif (piece := self._glimpse) and time - self._glimpse_time < _GLIMPSE_LIFE:
            front = CentreLine.through(piece.centres[0], piece.heading, piece.heading_sigma)
            here, radius, is_seen, unseen = front.abreast_of(position), piece.radius, False, 0.0
        else:
            self._glimpse = None
            return None
        turned = abs(wrapped(yaw_of(pose) - here.heading))
        if self._is_reversed is None or not math.pi - _TURNED_ROUND < turned < _TURNED_ROUND:
            self._is_reversed = turned > math.pi / 2
        if self._is_reversed:
            here, front = here.reversed(), front.reversed()
        top = here.centre + np.array([0, 0, radius])
        return PipeTrack(
            stamp_ns,
            PipeState.TRACKING if is_seen else PipeState.PREDICTED,
            make_pose(rotation_from_rpy((0.0, -math.atan(here.slope), here.heading)), top),
            _pose_covariance(here),
            cross_track=float((position - top) @ here.left),
            heading_error=wrapped(yaw_of(pose) - here.heading),
            height=float(position[2] - top[2]),
            diameter=2 * radius,
            gap=here.gap,
            curvature=here.curvature,
            unseen=unseen,
            ahead=_ahead(here, front) + np.array([0, 0, radius]),
        )


def _ahead(here: CentreLine, front: CentreLine) -> Array:
    """The axis from beside the vehicle, through the sonar's newest sighting, and onward."""
    start = front.station_of(here.centre)
    if start >= 0:
        return here.centres(_AHEAD)
    centres = front.centres(start + _AHEAD)
    return centres + np.maximum(1 + _AHEAD / start, 0)[:, None] * (here.centre - centres[0])


def _pose_covariance(line: CentreLine) -> Array:
    """A pipe fixes no place along itself and no roll, so those get the sigmas of their peers."""
    left, up = line.left, np.array([0.0, 0.0, 1.0])
    onward = np.array([left[1], -left[0], 0.0])
    effects = np.zeros((7, 6))
    effects[ASIDE, :3], effects[HEIGHT, :3], effects[5, :3] = left, up, onward
    effects[HEADING, 3:], effects[SLOPE, 3:], effects[6, 3:] = up, -left, onward
    covariance = np.diag([0.0] * 5 + [line.sigma(ASIDE) ** 2, line.sigma(SLOPE) ** 2])
    covariance[:5, :5] = line.covariance
    return effects.T @ covariance @ effects + MIN_COVARIANCE
