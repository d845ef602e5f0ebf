"""Which way is up, by the vehicle's habit or by its IMU, and keeping the window true to it."""

from collections import deque

import numpy as np

from savor_ros._retired.window.bundle import Adjusted
from savor_ros._retired.window.keyframes import Window
from savor_ros._retired.window.leveller import Leveller, Step
from savor_ros.core.geometry import Array, make_pose, rotation_from_rpy
from savor_ros.core.measurements import ImuSample

_VEHICLE_WOBBLE = np.radians(2.0)
_IMU_WOBBLE = np.radians(0.2)
_BLIND_TILT = np.radians(3.0)  # how far a vehicle may tilt unseen, in a second or more
_IMU_SAMPLES = 1000
_IMU_GAP = 0.1  # seconds; an older sample says nothing of a frame


class Vertical:
    def __init__(self, source: str) -> None:
        """`source` is the setting `odometry.level`."""
        self._source = source
        self._leveller = Leveller(_IMU_WOBBLE if source == "imu" else _VEHICLE_WOBBLE)
        self._ups: deque[tuple[float, Array]] = deque(maxlen=_IMU_SAMPLES)
        self._time: float | None = None  # of the last keyframe, once one has been levelled

    @property
    def lens(self) -> float:
        return self._leveller.lens

    def add(self, sample: ImuSample, base_from_imu: Array) -> None:
        up = sample.acceleration if sample.world_from_imu is None else sample.world_from_imu[2]
        if self._source == "imu" and (length := np.linalg.norm(up)) > 0:
            self._ups.append((sample.time, base_from_imu[:3, :3] @ up / length))

    def first_pose(self, time: float) -> Array:
        """The origin, tilted as the IMU says, if there is one."""
        up = self._up(time)
        if up is None:
            return np.eye(4)
        roll, pitch = np.arctan2(up[1], up[2]), np.arctan2(-up[0], np.hypot(up[1], up[2]))
        return make_pose(rotation_from_rpy((roll, pitch, 0.0)))

    def start(self, time: float, world_from_base: Array) -> None:
        """Note the tilt at the first keyframe of a window."""
        if self._time is not None:
            self._leveller.doubt(_BLIND_TILT * np.sqrt(min(time - self._time, 1.0)))
            self._time = time
        self._leveller.observe(world_from_base, self._up(time))

    def level(
        self, window: Window, solution: Adjusted, camera_from_base: Array, depth: float
    ) -> None:
        """Take the drift, and the lens error behind it, out of a window that was just refined."""
        if self._source == "off":
            return
        before, now = window.poses[-2:]
        # A lens error tilts the track only of a camera that looks down on the ground it passes.
        looks_down = camera_from_base[2, 2] < -0.5
        travel = now[:3, 3] - before[:3, 3]
        step = Step(
            float(np.linalg.norm(travel)) / depth,
            looks_down * (solution.motions_by_lens[-1] - solution.motions_by_lens[-2])[3:5],
            window.lens + solution.lens_error,
            solution.lens_sigma,
            shows_lens=abs(travel[2]) < np.hypot(*travel[:2]),  # which a descent does not
        )
        self._time = window.keyframes[-1].time
        turn = self._leveller.advance(step, now @ camera_from_base, self._up(self._time))
        window.correct_lens(self.lens, solution)
        pivot = (window.poses[-1] @ camera_from_base)[:3, 3]
        window.move(make_pose(turn, pivot - turn @ pivot))

    def _up(self, time: float) -> Array | None:
        """The vertical in `base_link`, as far as anything tells it."""
        if self._source == "steady":
            return np.array([0.0, 0.0, 1.0])
        nearest = min(self._ups, key=lambda up: abs(up[0] - time), default=None)
        return nearest[1] if nearest and abs(nearest[0] - time) < _IMU_GAP else None
