"""Turns camera images into the undistorted frames that odometry and the cloud work on."""

from dataclasses import replace

import cv2
import numpy as np

from savor_ros.core.camera import Calibration
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import TIME_JUMP_NS, Frame
from savor_ros.core.settings.camera import CameraSettings
from savor_ros.onboard.sensors.enhance import (
    BLANK,
    even_contrast,
    even_contrast_and_snow,
    without_specks,
)
from savor_ros.onboard.sensors.masks import FixedParts, faded, given_mask
from savor_ros.onboard.sensors.rectifier import Rectifier

_HALO = np.ones((13, 13), np.uint8)  # how far enhancing spreads what is masked


class Pacer:
    """Thins a stream to a rate. It passes the stamp nearest each tick, so jitter drops no frame."""

    def __init__(self, rate: float) -> None:
        self._period_ns = 1e9 / rate
        self._last_ns: int | None = None
        self._ahead_ns = 0.0  # from the newest stamp to the next tick

    def due(self, stamp_ns: int) -> bool:
        step = None if self._last_ns is None else stamp_ns - self._last_ns
        if step is not None and -TIME_JUMP_NS <= step <= 0:  # doubled or overtaken
            return False
        self._last_ns = stamp_ns
        if step is None or step < 0:  # the first, or time has jumped back
            self._ahead_ns = self._period_ns
            return True
        self._ahead_ns -= step
        if self._ahead_ns > min(step, self._period_ns) / 2:
            return False
        late = self._ahead_ns < -self._period_ns / 2
        self._ahead_ns = self._period_ns + (0.0 if late else self._ahead_ns)
        return True


class Preprocessor:
    """Call `select` with each stamp, decode only what it selects, and pass that to `process`."""

    def __init__(
        self, settings: CameraSettings, calibration: Calibration, mask: Array | None = None
    ) -> None:
        """`mask` is the image of `camera.mask`."""
        self._settings, self._calibration = settings, calibration
        self._pacer, self._colour_pacer = Pacer(settings.rate), Pacer(settings.colour_rate)
        self._clahe = cv2.createCLAHE(settings.clahe_clip, (8, 8))
        full = calibration.pinhole
        scale = min(1.0, max(settings.scale, settings.min_width / full.width))
        self._size = round(full.width * scale), round(full.height * scale)
        self._small = Rectifier(calibration, self._size)
        self.camera = self._small.camera
        self._speck_px = int(self.camera.fx * np.radians(settings.speck_size_deg))
        # How many times smaller a JPEG may be decoded.
        self.reduction = max(factor for factor in (1, 2, 4, 8) if factor * scale <= 1.001)
        self._full = None
        if settings.enhancement == "clahe":  # the paper enhances and undistorts at full size
            self._full, self.reduction = Rectifier(calibration, (full.width, full.height)), 1
        self._given = given_mask(settings, full, mask)
        if self._given is not None:
            self._given = cv2.dilate(self._small.apply(self._given), _HALO)
            self._given[self._given > 0] = 255
        self._fixed_parts, self._mask = FixedParts(), self._given

    def select(self, stamp_ns: int) -> tuple[bool, bool]:
        """Whether the image of this stamp is used, and whether its colour is too."""
        used = self._pacer.due(stamp_ns)
        return used, used and self._colour_pacer.due(stamp_ns)

    def process(
        self, stamp_ns: int, frame_id: str, pixels: Array, keep_colour: bool
    ) -> tuple[Frame, Frame | None]:
        """The frames for tracking and for the cloud, from mono8 or BGR of any size."""
        if self._full is None:
            plain = self._small.apply(pixels if keep_colour else _grey(pixels))
            enhanced = self._evened(stamp_ns / 1e9, _grey(plain))
        else:
            plain = self._small.apply(pixels) if keep_colour else pixels
            undistorted = self._full.apply(self._clahe.apply(_grey(pixels)))
            shrunk = cv2.resize(undistorted, self._size, interpolation=cv2.INTER_AREA)
            enhanced = cv2.medianBlur(shrunk, 3)
            enhanced = enhanced if self._mask is None else faded(enhanced, self._mask)
        frame = Frame(stamp_ns, frame_id, enhanced, self.camera, self._calibration, self._mask)
        return frame, replace(frame, pixels=plain) if keep_colour else None

    def _evened(self, time: float, grey: Array) -> Array:
        """The image with even contrast, and blank where it is masked. It also learns the mask."""
        settings, parts = self._settings, self._fixed_parts
        grey = without_specks(grey, self._speck_px)
        remove_snow = settings.remove_snow and not self._speck_px
        evened, had_snow = even_contrast_and_snow(grey, remove_snow, self._mask)
        if settings.learn_mask and parts.is_due(time):
            learnt = parts.mask
            parts.add(time, even_contrast(grey) if had_snow else evened, evened)
            if parts.mask is not learnt:
                masks = [mask for mask in (self._given, parts.mask) if mask is not None]
                self._mask = np.maximum.reduce(masks) if masks else None
        if self._mask is None:
            return evened
        return cv2.copyTo(np.full_like(evened, BLANK), self._mask, evened.copy())


def _grey(pixels: Array) -> Array:
    if pixels.ndim == 3:
        return cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)
    return np.ascontiguousarray(pixels)
