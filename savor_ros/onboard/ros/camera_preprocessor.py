"""The node that picks images, and undistorts and enhances them."""

from collections import Counter, deque

from cv_bridge import CvBridge

from savor_ros.core.calibration import fitted
from savor_ros.core.errors import InputError
from savor_ros.onboard.configuration.calibration import given_calibration
from savor_ros.onboard.configuration.mask import read_mask
from savor_ros.onboard.ros.runtime.base import SavorNode, run
from savor_ros.onboard.ros.runtime.feed import TopicFeed
from savor_ros.onboard.ros.topics.frames import FramePublisher
from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.messages.calibration import calibration_for, content, trusted_name
from savor_ros.onboard.sensors.messages.header import Message, header_of, stamp_ns
from savor_ros.onboard.sensors.messages.images import ImageDecoder, LazyImage
from savor_ros.onboard.sensors.messages.video import (
    LOST,
    VideoDecoder,
    is_video,
    lost_frames,
    no_keyframe,
)
from savor_ros.onboard.sensors.preprocessor import Preprocessor

_BACKLOG = 8
_KEYFRAME_WAIT = 5.0  # s
_LOSS_MEMORY = 5.0  # s


class CameraPreprocessor(SavorNode):
    def __init__(self) -> None:
        super().__init__("camera_preprocessor")
        self._decoder = ImageDecoder(CvBridge().imgmsg_to_cv2)
        self._video: VideoDecoder | None = None
        self._made_for: object = None
        self._last_info: object = None  # the camera's topic, and the content of its CameraInfo
        self._unselected: deque[LazyImage] = deque(maxlen=2)  # an image may precede its calibration
        self._selected: deque[tuple[LazyImage, Preprocessor, bool]] = deque(maxlen=_BACKLOG)
        self._newest_ns = 0
        self._mask = read_mask(self.settings.camera.mask)
        self._frames = FramePublisher(self)
        self._camera = TopicFeed(self, "image", self._take_image)
        self._calibration = given_calibration(self.settings.input, self._camera.topic)
        if self._calibration is None:
            TopicFeed(self, "camera_info", self._take_calibration, beside=self._camera)
        self.every(1.0, self._check_clock)

    def work(self) -> bool:
        if not self._selected:
            return False
        self.guarded("image", self._process, *self._selected.popleft())
        return True

    def all_counts(self) -> Counter[str]:
        return self.counts + self._video.counts if self._video else self.counts

    def frames_topic(self) -> str:
        return self._camera.topic

    def _take_calibration(self, info: Message) -> None:
        topic, given = self._camera.topic, self.settings.input
        before, self._last_info = self._last_info, (topic, content(info))
        if self._last_info == before:
            return
        self.faults.report("rectified", trusted_name(info, topic, given), warning=True)
        try:
            self._calibration = calibration_for(info, topic, given)
            fault = None
        except InputError as error:  # it may be sent only once, so the fault must stay
            fault = str(error)
        self.faults.report("calibration", fault)
        self._select()

    def _take_image(self, image: Message) -> None:
        self._newest_ns = stamp_ns(header_of(image))
        for picture in self._decoded(image) if is_video(image) else [self._decoder.picture(image)]:
            self._unselected.append(picture)
            self._select()

    def _decoded(self, packet: Message) -> list[LazyImage]:
        """Every packet is decoded, since the frames that are used rest on the others."""
        topic = self._camera.topic
        video = self._video = self._video or VideoDecoder(topic)
        lost, pictures = video.counts[LOST], video.add(packet)
        if video.counts[LOST] > lost:
            fault = lost_frames(topic, video.counts[LOST])
            self.faults.report("video", fault, warning=True, lasting=_LOSS_MEMORY)
        waiting = None if video.has_started else no_keyframe(topic)
        self.faults.report("keyframe", waiting, patience=_KEYFRAME_WAIT)
        return pictures

    def _select(self) -> None:
        while self._unselected and self._calibration:
            image = self._unselected.popleft()
            camera = self._calibration, image.size
            if camera != self._made_for:
                self._preprocessor = Preprocessor(self.settings.camera, fitted(*camera), self._mask)
                self._made_for = camera
            used, keep_colour = self._preprocessor.select(image.stamp_ns)
            if used:
                self.counts["frames dropped"] += len(self._selected) == _BACKLOG
                self._selected.append((image, self._preprocessor, keep_colour))

    def _process(self, image: LazyImage, preprocessor: Preprocessor, keep_colour: bool) -> None:
        pixels = image.pixels(keep_colour, preprocessor.reduction)
        at = image.stamp_ns + round(self.settings.input.camera_time_offset * 1e9), image.frame_id
        self._frames.publish(*preprocessor.process(*at, pixels, keep_colour))
        self.counts["frames"] += 1

    def _check_clock(self) -> None:
        now_ns = self.get_clock().now().nanoseconds
        use_sim_time = self.get_parameter("use_sim_time").value
        has_clock = self.count_publishers("/clock") > 0
        fault = health.sim_time(use_sim_time, has_clock, self._newest_ns or now_ns, now_ns)
        self.faults.report("clock", fault, warning=True, patience=2.0)


def main() -> int:
    return run(CameraPreprocessor)
