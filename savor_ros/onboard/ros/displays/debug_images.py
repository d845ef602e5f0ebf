"""`debug_image` and its JPEG: the estimator's overlay on the camera's picture."""

import time
from collections import deque
from dataclasses import replace

import cv2
from cv_bridge import CvBridge
from rclpy.subscription import Subscription
from sensor_msgs.msg import CompressedImage, Image

from savor_ros.core.estimate import Overlay
from savor_ros.core.measurements import Frame
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.ros.displays.overlay import draw_overlay
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.topics.frames import image_message
from savor_ros.onboard.sensors.messages.header import stamp_ns

_TOPICS = "debug_image", "debug_image/compressed"
_PICTURES = 4
_MAX_AGE = 2.0  # periods of `camera.colour_rate`
_PREVIEW_WIDTH = 480
_PREVIEW_QUALITY = 40


class DebugImages:
    """The odometry gets only enhanced frames, so `colour_image` is taken while somebody watches.

    Where none comes, the overlay is drawn on the enhanced frame.
    """

    def __init__(self, node: SavorNode, odometer: Odometer) -> None:
        self._node, self._odometer = node, odometer
        self._subscription: Subscription | None = None
        self._pictures: deque[Image] = deque(maxlen=_PICTURES)
        self._pair: tuple[Frame, Overlay] | None = None
        self._watched_from = 0.0
        period = 1 / node.settings.display.image_rate
        node.every(0.25, self._follow_viewers)
        self._shown = (
            node.show(Image, _TOPICS[0], period, self._image),
            node.show(CompressedImage, _TOPICS[1], period, self._preview),
        )
        node.adjustable("display.image_rate", self._set_rate)

    def pair(self) -> None:
        """Keep the overlay with the picture of the same stamp. Call this after each pose."""
        frame = self._odometer.frame
        for picture in self._pictures:
            if frame is not None and stamp_ns(picture.header) == frame.stamp_ns:
                plain = replace(frame, pixels=CvBridge().imgmsg_to_cv2(picture))
                self._pair = plain, self._odometer.overlay()

    def _set_rate(self, rate: float) -> None:
        for shown in self._shown:
            shown.set_period(1 / rate)

    def _follow_viewers(self) -> None:
        is_watched = any(map(self._node.count_subscribers, _TOPICS))
        if is_watched and self._subscription is None:
            self._subscription = self._node.listen(Image, "colour_image", self._take, _PICTURES)
            self._watched_from = time.monotonic()
        elif self._subscription is not None and not is_watched:
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._pair = None
            self._pictures.clear()

    def _take(self, picture: Image) -> None:
        self._pictures.append(picture)
        self.pair()

    def _newest(self) -> tuple[Frame, Overlay] | None:
        frame, colour_rate = self._odometer.frame, self._node.settings.camera.colour_rate
        if frame is None or self._subscription is None:
            return None
        if self._pair:
            is_fresh = abs(frame.time - self._pair[0].time) <= _MAX_AGE / colour_rate
        else:
            is_fresh = time.monotonic() - self._watched_from <= _MAX_AGE / colour_rate
        return self._pair if is_fresh else (frame, self._odometer.overlay())

    def _image(self) -> Image | None:
        newest = self._newest()
        return newest and image_message(newest[0], draw_overlay(*newest))

    def _preview(self) -> CompressedImage | None:
        if (newest := self._newest()) is None:
            return None
        frame, picture = newest[0], draw_overlay(*newest)
        scale = min(1.0, _PREVIEW_WIDTH / frame.camera.width)
        picture = cv2.resize(picture, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        jpeg = cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, _PREVIEW_QUALITY))[1]
        at = frame.stamp_ns, frame.frame_id
        return to_ros(outgoing.compressed_image(*at, jpeg.tobytes(), "bgr8; jpeg compressed bgr8"))
