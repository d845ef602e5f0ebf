"""Maps point landmarks from sonar scans and odometry, with no one to pick the features."""

from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np

from savor_ros.core.geometry import Array, invert, pose_to_vector
from savor_ros.core.measurements import TIME_JUMP_NS, SonarScan
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.sensors.echoes import point_echoes
from savor_ros.papers.structure.association import SonarView, associate
from savor_ros.papers.structure.chart import Chart
from savor_ros.papers.structure.problem import Landmarks, Noise, Observations
from savor_ros.papers.structure.reconstruct import reconstruct

_MAX_POSES, _MAX_WAITING_SCANS = 2000, 32
_MAX_POSE_GAP = 1.0  # seconds
_VIEW_SHIFT, _VIEW_TURN = 0.02, np.radians(1.0)  # a scan taken nearer to the last adds nothing
_WINDOW_VIEWS, _WINDOW_SECONDS = 40, 20.0
_NEW_VIEWS = 10  # from one solution to the next
_MAX_SPOTS = 40  # of a scan; more are mostly speckle
_UNPLACED = "no odometry covers the scans' stamps; check its rate and both clocks"


@dataclass(frozen=True, eq=False)
class WindowObservations:
    """What the landmarks of one window rest on."""

    times: Array  # of the views
    observations: Observations  # under the map's ids


class StructureMapper:
    """Add poses and scans as they come, and call `step` after each."""

    def __init__(self, settings: Settings) -> None:
        self._settings = structure = settings.structure
        self._min_range = settings.fls.min_range
        self._walk = np.array([structure.position_walk, np.radians(structure.attitude_walk_deg)])
        self.counts: Counter[str] = Counter()
        self.reset()

    def reset(self) -> None:
        self._poses: deque[tuple[float, Array]] = deque(maxlen=_MAX_POSES)
        self._waiting: deque[tuple[SonarScan, Array]] = deque()
        self._views: deque[SonarView] = deque(maxlen=_WINDOW_VIEWS)
        self._chart = Chart(self._settings.max_landmarks)
        self._new_views = 0
        self.advice: str | None = None  # why no landmarks are being found

    @property
    def landmarks(self) -> Landmarks:
        """The landmarks whose height is fixed, in the odometry's frame."""
        return self._chart.landmarks

    def add_pose(self, time: float, odom_from_base: Array) -> None:
        if self._poses and time < self._poses[-1][0] - TIME_JUMP_NS / 1e9:
            self.counts["time jumps"] += 1
            self._poses.clear()
            self._waiting.clear()
            self._views.clear()
        if not self._poses or time > self._poses[-1][0]:
            self._poses.append((time, odom_from_base))

    def add_scan(self, scan: SonarScan, base_from_sensor: Array) -> None:
        if len(self._waiting) == _MAX_WAITING_SCANS:
            self._waiting.popleft()
            self._lose_scan()
        self._waiting.append((scan, base_from_sensor))

    def step(self) -> WindowObservations | None:
        """Take in the scans that the odometry has reached. Gives None unless a window is solved."""
        while self._waiting and self._poses and self._waiting[0][0].time <= self._poses[-1][0]:
            scan, base_from_sensor = self._waiting.popleft()
            odom_from_base = self._pose_at(scan.time)
            if odom_from_base is None:
                self._lose_scan()
                continue
            self.counts["scans placed"] += 1
            if self.advice is _UNPLACED:
                self.advice = None
            self._add_view(scan, odom_from_base @ base_from_sensor @ scan.sensor_from_fan)
            if self._new_views >= _NEW_VIEWS:
                self._new_views = 0
                return self._solve(scan)
        return None

    def _lose_scan(self) -> None:
        self.counts["scans without odometry"] += 1
        self.advice = _UNPLACED

    def _pose_at(self, time: float) -> Array | None:
        while len(self._poses) > 2 and self._poses[1][0] < time:
            self._poses.popleft()
        if len(self._poses) < 2:
            return None
        (start, before), (end, after) = self._poses[0], self._poses[1]
        if time < start or end - start > _MAX_POSE_GAP:
            return None
        return Trajectory(np.array([start, end]), np.array([before, after])).at(time)

    def _add_view(self, scan: SonarScan, pose: Array) -> None:
        while self._views and self._views[0].time < scan.time - _WINDOW_SECONDS:
            self._views.popleft()
        if self._views:
            last = self._views[-1]
            shift, turn = np.linalg.norm(
                pose_to_vector(invert(last.pose) @ pose).reshape(2, 3), axis=1
            )
            if scan.time <= last.time or (shift < _VIEW_SHIFT and turn < _VIEW_TURN):
                return
        spots = point_echoes(scan, self._settings.contrast, self._min_range, _MAX_SPOTS)
        low = max(scan.ranges[0], self._min_range), scan.bearings[0], -scan.aperture / 2
        high = scan.ranges[-1], scan.bearings[-1], scan.aperture / 2
        self._views.append(SonarView(scan.time, pose, spots, np.array(low), np.array(high)))
        self._new_views += 1
        self.counts["spots"] += len(spots)

    def _solve(self, scan: SonarScan) -> WindowObservations:
        views, settings = list(self._views), self._settings
        times = np.array([view.time for view in views])
        cell = np.array([np.diff(scan.ranges).mean(), np.diff(scan.bearings).mean()])
        echo = np.maximum(cell / 2, (settings.range_sigma, np.radians(settings.bearing_sigma_deg)))
        observations = associate(views, _NEW_VIEWS, echo, self._walk)
        self.advice = None
        if not len(observations):
            return WindowObservations(times, observations)

        steps = np.sqrt(np.diff(times))[:, None] * np.repeat(self._walk, 3)
        odometry = np.array([view.pose for view in views])
        structure = reconstruct(odometry, observations, Noise(echo, steps, scan.aperture))
        landmarks = structure.landmarks
        fixed, ids = landmarks.is_fixed, np.full(observations.ids.max() + 1, -1)
        ids[landmarks.ids[fixed]] = self._chart.update(
            landmarks.points[fixed], landmarks.sigmas[fixed]
        )
        if not fixed.any():
            self.advice = "this motion does not fix the echoes' heights; roll, or change depth"
        mapped = replace(observations, ids=ids[observations.ids])
        return WindowObservations(times, mapped[structure.used & (mapped.ids >= 0)])
