"""Undistorted frames between the nodes: an Image, and the CameraInfo of the same stamp.

The calibration by which they were undistorted is latched beside them.
"""

from collections.abc import Callable

from cv_bridge import CvBridge
from sensor_msgs.msg import CameraInfo, Image

from savor_ros.core.camera import Calibration
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import Frame
from savor_ros.messages import outgoing
from savor_ros.messages.calibration import to_calibration
from savor_ros.messages.draft import to_ros
from savor_ros.messages.header import frame_id, stamp_ns
from savor_ros.nodes.base import SavorNode
from savor_ros.nodes.clouds import make_header
from savor_ros.nodes.qos import LATCHED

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

    def publish(self, frame: Frame, colour: Frame | None) -> None:
        if frame.source is not None and frame.source != self._source:
            self._source = frame.source
            source = outgoing.camera_info(frame.stamp_ns, frame.frame_id, frame.source)
            self._source_info.publish(to_ros(source))
        info = outgoing.camera_info(frame.stamp_ns, frame.frame_id, Calibration(frame.camera))
        self._info.publish(to_ros(info))
        self._image.publish(image_message(frame, frame.pixels))
        if colour is not None:
            self._colour.publish(image_message(colour, colour.pixels))


def listen_to_frames(node: SavorNode, topic: str, callback: Callable[[Frame], None]) -> None:
    """`topic` is `image` or `colour_image`."""
    source: Calibration | None = None

    def take_source(info: CameraInfo) -> None:
        nonlocal source
        source = to_calibration(info)

    def take(image: Image, info: CameraInfo) -> None:
        pixels, camera = _BRIDGE.imgmsg_to_cv2(image), to_calibration(info).pinhole
        callback(Frame(stamp_ns(image.header), frame_id(image.header), pixels, camera, source))

    node.listen(CameraInfo, "source_camera_info", take_source, LATCHED)
    node.listen_together({topic: Image, "camera_info": CameraInfo}, take, _DEPTH)
