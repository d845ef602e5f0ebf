"""Keeps a frozen camera's images and a frozen sonar's ranges from the odometry."""

from dataclasses import replace

import numpy as np

from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Frame, Ping, SonarScan
from savor_ros.onboard.sensors.checks.liveness import Repeats
from savor_ros.onboard.sensors.enhance import BLANK

_SAMPLED = 24  # rows of an image that are compared
_CHANGED = 0.1  # of the pixels; a burnt-in clock changes fewer, and noise more
_FROZEN_TIME, _FROZEN_ECHO_TIME, _FROZEN_TIME_AT_REST = 0.5, 3.0, 12.0  # s
_MIN_FAN_BEAMS = 8  # beams; fewer may well give the same ranges twice


class PictureScreen:
    """Detects frozen images and ranges. A sensor that has never changed is reported if the other
    does, but is not withheld.
    """

    def __init__(self) -> None:
        self._images, self._fans = Repeats(_FROZEN_TIME), Repeats(_FROZEN_TIME, memory=8)
        self._echoes, self._rests = Repeats(_FROZEN_ECHO_TIME), False
        self._sample: Array = np.empty(0)
        self._number = 0  # of the image, not counting repeats

    def admit_frame(self, frame: Frame, is_at_rest: bool) -> Frame | None:
        """A repeat is skipped. A frozen image is blanked, so that the poses go on as coasting.

        At rest a video encoder repeats images too, until its next keyframe. Those are let pass.
        """
        step = max(len(frame.pixels) // _SAMPLED, 1)
        sample, images = frame.pixels[::step, ::step].copy(), self._images
        if sample.shape != self._sample.shape or _has_changed(sample, self._sample):
            self._sample, self._number, self._rests = sample, self._number + 1, is_at_rest
            images.patience = _FROZEN_TIME_AT_REST if is_at_rest else _FROZEN_TIME
        images.add(frame.time, self._number)
        if self._rests or not (images.is_noisy and images.is_repeating):
            return frame
        is_frozen = images.frozen_since is not None
        return replace(frame, pixels=np.zeros_like(frame.pixels)) if is_frozen else None

    def admits(self, ranges: Ping | SonarScan) -> bool:
        values = ranges.ranges if isinstance(ranges, Ping) else ranges.intensity[::16, ::16]
        repeats = self._fans if values.size >= _MIN_FAN_BEAMS else self._echoes
        repeats.add(ranges.time, values.tobytes())
        if repeats.is_repeating and not (values > 0).any():  # no returns are always the same
            repeats.add(ranges.time, ranges.stamp_ns)
        return repeats.frozen_since is None

    def faults(self) -> list[Fault]:
        images, fans = self._images, self._fans
        either = images.is_noisy or fans.is_noisy
        starts = (
            (kinds.CAMERA_FROZEN, images.stuck_since if either else None),
            (kinds.SONAR_FROZEN, fans.stuck_since if either else None),
            (kinds.SONAR_FROZEN, self._echoes.frozen_since),
        )
        return [kind().but(start=start) for kind, start in starts if start is not None]


def _has_changed(sample: Array, before: Array) -> bool:
    changed = np.count_nonzero(sample != before)
    if changed >= _CHANGED * sample.size:
        return True
    # What is black, burnt out or blank is always the same.
    informative = np.count_nonzero(
        (sample > sample.min()) & (sample < sample.max()) & (sample != BLANK)
    )
    return bool(changed >= _CHANGED * informative)
