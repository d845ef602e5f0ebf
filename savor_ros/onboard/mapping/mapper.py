"""Pairs colour frames with poses and swept ground, and decides when each frame is painted."""

import math
from collections import Counter, deque

import cv2
import numpy as np

from savor_ros.core.arrays import warp
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array, interpolate
from savor_ros.core.measurements import TIME_JUMP_NS, Frame
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings.cloud import CloudSettings
from savor_ros.onboard.mapping.coverage import Coverage
from savor_ros.onboard.mapping.ground import Ground
from savor_ros.onboard.mapping.lens_correction import LensCorrection
from savor_ros.onboard.mapping.lighting import FlatField
from savor_ros.onboard.mapping.painter import Photo, paint
from savor_ros.onboard.mapping.view import PosedCamera
from savor_ros.onboard.sensors.rectifier import found_lens
from savor_ros.store.increment import Increment

MAX_PHOTOS = 16  # how far behind the camera the sonar may sweep
MAX_WAITING_FRAMES = 16
_MAX_POSES = 256
_NOMINAL_RANGE = 5.0  # m at which `cloud.density` holds
_CELL = 0.01  # radians across a cell of the depth image
_MIN_MOVE = 0.14  # of its size that the view must shift for a frame to be kept
_MASK_LOOKBACK = 2  # earlier photos that fill in what a mask hides: a quarter of the view
_MAX_CELLS = 180  # across the depth image, however wide the lens; OpenCV remaps 32767 rows
_MAX_WAIT_NS = 2_200_000_000  # a vehicle that moves slower than this maps what it has
_MIN_CONTRAST = 1.0  # grey levels; a frame with less shows nothing
_MAX_WITNESS_SHIFT = 0.45  # of the view, so that a witness sees most of the same ground


class Mapper:
    """Builds the coloured cloud, and gives it out in increments.

    Frames and estimates may come in any order. The sonar may sweep the ground long before or after
    the camera sees it.
    """

    def __init__(self, settings: CloudSettings, counts: Counter[str], loops: bool = False) -> None:
        """With `loops`, ground is mapped at each visit, since a loop may later move them apart."""
        self._settings, self._counts = settings, counts
        self._waiting: deque[tuple[Frame, Array]] = deque()
        self._poses: deque[tuple[int, Array | None]] = deque(maxlen=_MAX_POSES)  # None: unsure
        self._photos: list[Photo] = []
        self._ground = Ground()
        self._lighting = FlatField()
        self._coverage = Coverage(forgetful=loops)
        self._painted_ns = 0
        self._rig: RigEstimate | None = None
        self._k1 = 0.0
        self._correction: LensCorrection | None = None
        self._blind_ns: deque[int] = deque(maxlen=_MAX_POSES)  # stamps with no features

    def add_frame(self, frame: Frame, base_from_camera: Array) -> None:
        # Frames from before a clock that jumped back would hold up all that follow them.
        while self._waiting and (
            len(self._waiting) == MAX_WAITING_FRAMES
            or self._waiting[0][0].stamp_ns > frame.stamp_ns + TIME_JUMP_NS
        ):
            self._waiting.popleft()
            self._counts["frames without a pose"] += 1
        self._waiting.append((frame, base_from_camera))

    def add_estimate(self, estimate: Estimate) -> list[Increment]:
        increments = []
        newest_ns = self._poses[-1][0] if self._poses else estimate.stamp_ns - 1
        jumped = estimate.stamp_ns < newest_ns - TIME_JUMP_NS
        if estimate.stamp_ns <= newest_ns and not jumped:
            return []
        # What comes after a break in the track does not fit what came before it.
        if jumped or estimate.state is TrackingState.LOST:
            increments = self._paint_all()
            self._photos, self._ground = [], Ground()
        if jumped:
            self._poses.clear()

        placed = is_placed(estimate)
        measured = estimate.state is TrackingState.TRACKING or estimate.inliers > 0
        self._poses.append(
            (estimate.stamp_ns, estimate.odom_from_base if placed and measured else None)
        )
        if not estimate.inliers:
            self._blind_ns.append(estimate.stamp_ns)
        if placed:
            self._rig, self._k1 = estimate.rig, estimate.lens
            self._ground.add(estimate.ground, estimate.odom_from_base[:3, 3])
        if self._take_frames():
            increments += self._paint_due()
        if estimate.stamp_ns - self._painted_ns > _MAX_WAIT_NS:
            increments += self._paint_now()
        return increments

    def flush(self) -> list[Increment]:
        """Map everything that still waits for a better view."""
        self._take_frames()
        return self._paint_all()

    def _take_frames(self) -> bool:
        """Keep the waiting frames that have a pose and a new view; tell whether there were any."""
        kept = False
        while self._waiting and self._poses:
            frame, base_from_camera = self._waiting[0]
            if frame.stamp_ns > self._poses[-1][0]:
                break
            self._waiting.popleft()
            if (pose := self._pose_at(frame.stamp_ns)) is None:
                self._counts["frames without a pose"] += 1
            elif self._has_moved(pose @ base_from_camera):
                kept |= self._keep(frame, pose, base_from_camera)
        return kept

    def _pose_at(self, stamp_ns: int) -> Array | None:
        after_ns, after = 0, None
        for before_ns, before in reversed(self._poses):
            if before_ns == stamp_ns:
                return before
            if before_ns < stamp_ns:
                if before is None or after is None or after_ns - before_ns > TIME_JUMP_NS:
                    return None
                return interpolate(before, after, (stamp_ns - before_ns) / (after_ns - before_ns))
            after_ns, after = before_ns, before
        return None

    def _has_moved(self, odom_from_camera: Array) -> bool:
        if not self._photos:
            return True
        last = self._photos[-1].view
        change = odom_from_camera - last.odom_from_camera
        shift = np.linalg.norm(change[:3, 3]) / self._ground.range
        return bool(max(shift, np.linalg.norm(change[:3, :3]) / 2) > _MIN_MOVE * last.span)

    def _keep(self, frame: Frame, odom_from_base: Array, base_from_camera: Array) -> bool:
        if frame.pixels[::16, ::16].std(axis=(0, 1)).max() < _MIN_CONTRAST:
            self._counts["blank frames"] += 1
            return False
        size, cell = self._sampling(frame, base_from_camera)
        pixels = _resized(frame.pixels, size)
        if self._settings.even_light:
            pixels = self._lighting.evened(pixels, frame.mask)
        stated = frame.camera.resized(*size)
        if self._correction is None or self._correction.stated != stated:
            self._correction = LensCorrection(stated)
        camera, pixels = self._correction.apply(pixels, found_lens(self._rig, self._k1, frame))
        view = PosedCamera(camera, odom_from_base @ base_from_camera)
        if not self._photos:
            self._painted_ns = frame.stamp_ns
        blind = frame.stamp_ns in self._blind_ns
        self._photos.append(Photo(frame.stamp_ns, view, pixels, cell, blind=blind))
        if frame.mask is not None:
            # A mask is learnt from motion, so it holds for all photos still to be painted.
            mask = self._correction.remapped(cv2.resize(frame.mask, size))
            done = sum(photo.painted for photo in self._photos) - 1 - _MASK_LOOKBACK
            for photo in self._photos[max(done, 0) :]:
                photo.hide(mask)
        return True

    def _sampling(self, frame: Frame, base_from_camera: Array) -> tuple[tuple[int, int], int]:
        """The image size that gives the density asked for, and the pixels across a depth cell."""
        camera = frame.camera
        size = camera.width, camera.height
        sideways = np.abs(base_from_camera[1, :2])
        across = max(float(sideways @ size), min(size))
        scale = min(np.sqrt(self._settings.density * _NOMINAL_RANGE / (across * camera.fx)), 2.0)
        finest = math.ceil(max(size) * scale / _MAX_CELLS)
        cell = max(finest, round(_CELL * camera.fx * scale))
        columns, rows = (max(4, round(n * scale / cell)) for n in size)
        return (columns * cell, rows * cell), cell

    def _paint_due(self) -> list[Increment]:
        """Paint the photos that the sweep has passed, and any that there is no room to keep."""
        due = max(self._swept_photo() - 1, len(self._photos) - MAX_PHOTOS - 1)
        indices = self._up_to(due)
        increments = self._paint(indices, final=False)
        for index in indices:
            self._photos[index].painted = True
        del self._photos[:-MAX_PHOTOS]
        return increments

    def _paint_now(self) -> list[Increment]:
        return self._paint(self._up_to(self._swept_photo()), final=True)

    def _paint_all(self) -> list[Increment]:
        return self._paint(self._up_to(len(self._photos) - 1), final=True)

    def _up_to(self, last: int) -> list[int]:
        """The indices to paint: those not yet painted, and `last` again, for ground that came late.
        If it has a mask, also the few before it, which alone saw what that hides.
        """
        is_masked = last >= 0 and self._photos[last].hidden is not None
        again = last - _MASK_LOOKBACK * is_masked
        return [i for i in range(last + 1) if i >= again or not self._photos[i].painted]

    def _swept_photo(self) -> int:
        """The photo that had the ground now being swept closest in view, else the newest."""
        if not self._photos:
            return -1
        sample = self._ground.newest
        views = [photo.view for photo in reversed(self._photos)]
        seen = views[0].sees(np.array([warp(view.from_odom, sample) for view in views]))
        if not seen.any():
            return len(views) - 1
        positions = np.array([view.position for view in views])
        ranges = np.where(seen, np.linalg.norm(sample - positions[:, None], axis=2), np.inf)
        ages = ranges.argmin(axis=0)[seen.any(axis=0)]
        return len(views) - 1 - int(np.median(ages))

    def _paint(self, indices: list[int], final: bool) -> list[Increment]:
        """Paint these photos. With `final`, the last one leaves no ground to a later photo."""
        increments = []
        for index in indices:
            photo, later = self._photos[index], self._photos[index + 1 : index + 2]
            successor = later[0] if later and not (final and index == indices[-1]) else None
            ground = self._ground.around(photo.view)
            increment = paint(photo, ground, self._coverage, self._witnesses(index), successor)
            self._painted_ns = self._poses[-1][0]
            if increment is not None:
                self._counts["points"] += len(increment.points)
                increments.append(increment)
        return increments

    def _witnesses(self, index: int) -> list[Photo]:
        """Two photos far enough apart for a fish to have moved on, which still share the view."""
        photo = self._photos[index]
        nearby = [
            self._photos[index + step]
            for step in (1, -1, 2, -2)
            if 0 <= index + step < len(self._photos)
        ]
        reach = _MAX_WITNESS_SHIFT * self._ground.range * photo.view.span
        return [
            other
            for other in nearby
            if other.pixels.shape == photo.pixels.shape
            and other.blind == photo.blind
            and np.linalg.norm(other.view.position - photo.view.position) < reach
        ][:2]


def is_placed(estimate: Estimate) -> bool:
    """Whether the pose is good enough for its ground to enter the map."""
    return estimate.state in (TrackingState.TRACKING, TrackingState.COASTING)


def _resized(pixels: Array, size: tuple[int, int]) -> Array:
    # Halving has a fast path; averaging areas at any other ratio takes ten times as long.
    while pixels.shape[1] >= 1.9 * size[0] and pixels.shape[0] >= 2:
        pixels = cv2.resize(pixels, (pixels.shape[1] // 2, pixels.shape[0] // 2))
    return cv2.resize(pixels, size)
