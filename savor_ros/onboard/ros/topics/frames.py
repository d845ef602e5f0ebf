"""Undistorted frames between the nodes: an Image, and the CameraInfo of the same stamp.

The calibration by which they were undistorted is latched beside them, and so is their mask.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from cv_bridge import CvBridge
from sensor_msgs.msg import CameraInfo, Image

from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Frame
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.ros.messages.wire import to_bytes
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.ros.runtime.qos import LATCHED
from savor_ros.onboard.ros.topics.clouds import make_header
from savor_ros.onboard.sensors.messages.calibration import content, to_calibration
from savor_ros.onboard.sensors.messages.header import frame_id, stamp_ns

_DEPTH = 20
_BRIDGE = CvBridge()


def image_message(at: Frame, pixels: Array) -> Image:
    """Mono8 or BGR pixels, with the header of this frame."""
    image = _BRIDGE.cv2_to_imgmsg(pixels, "mono8" if pixels.ndim == 2 else "bgr8")
    image.header = make_header(at.stamp_ns, at.frame_id)
    return image


class FramePublisher:
    def __init__(self, node: SavorNode) -> None:
        self._info = node.advertise(CameraInfo, "camera_info", _DEPTH)
        self._image = node.advertise(Image, "image", _DEPTH)
        self._colour = node.advertise(Image, "colour_image", _DEPTH)
        self._source_info = node.advertise(CameraInfo, "source_camera_info", LATCHED)
        self._source: Calibration | None = None
        self._mask_topic = node.advertise(Image, "mask", LATCHED)
        self._mask: Array | None = None

    def publish(self, frame: Frame, colour: Frame | None) -> None:
        if frame.source is not None and frame.source != self._source:
            self._source = frame.source
            source = outgoing.camera_info(frame.stamp_ns, frame.frame_id, frame.source)
            self._source_info.publish(to_bytes(source))
        if frame.mask is not self._mask:
            self._mask = frame.mask
            mask = np.zeros_like(frame.pixels) if frame.mask is None else frame.mask
            self._mask_topic.publish(image_message(frame, mask))
        info, header = _camera_info(frame.camera), outgoing.header(frame.stamp_ns, frame.frame_id)
        self._info.publish(to_bytes(Draft(info.type, info.fields | {"header": header})))
        self._image.publish(image_message(frame, frame.pixels))
        if colour is not None:
            self._colour.publish(image_message(colour, colour.pixels))


@lru_cache(maxsize=1)
def _camera_info(camera: Pinhole) -> Draft:
    return outgoing.camera_info(0, "", Calibration(camera))


def listen_to_frames(node: SavorNode, topic: str, callback: Callable[[Frame], None]) -> None:
    """`topic` is `image` or `colour_image`."""
    source: Calibration | None = None
    mask: Array | None = None
    known: tuple[object, Pinhole] | None = None  # the newest CameraInfo's content, and its camera

    def take_mask(image: Image) -> None:
        nonlocal mask
        pixels = _BRIDGE.imgmsg_to_cv2(image)
        mask = pixels if pixels.ndim == 2 and pixels.any() else None

    def take_source(info: CameraInfo) -> None:
        nonlocal source
        source = to_calibration(info)

    def take(image: Image, info: CameraInfo) -> None:
        nonlocal known
        if known is None or known[0] != content(info):
            known = content(info), to_calibration(info).pinhole
        pixels, camera = _BRIDGE.imgmsg_to_cv2(image), known[1]
        fitting = mask if mask is not None and mask.shape == pixels.shape[:2] else None
        at = stamp_ns(image.header), frame_id(image.header)
        callback(Frame(*at, pixels, camera, source, fitting))

    node.listen(CameraInfo, "source_camera_info", take_source, LATCHED)
    node.listen(Image, "mask", take_mask, LATCHED)
    node.listen_together({topic: Image, "camera_info": CameraInfo}, take, _DEPTH)
