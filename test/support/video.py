"""Pictures as the packets of a video, in each of the messages that carry one."""

from fractions import Fraction

import cv2
import pytest

from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft

PROMPT = {"tune": "zerolatency"}  # no B-frames
_REGULAR = {
    "libx264": {"sc_threshold": "0"},
    "libx265": {"x265-params": "log-level=none:scenecut=0:open-gop=0:pools=none"},
}


def encode(pictures, encoder="libx264", keyframes_every=4, options=PROMPT):
    """The number of each picture with its packet, in the order in which they are sent."""
    av = pytest.importorskip("av", reason="needs the `video` extra")
    context = av.CodecContext.create(encoder, "w")
    context.height, context.width = pictures[0].shape[:2]
    context.pix_fmt, context.time_base = "yuv420p", Fraction(1, 5)
    context.gop_size, context.thread_count = keyframes_every, 1
    context.options = {"crf": "18", "preset": "veryfast"} | _REGULAR[encoder] | options
    packets = []
    for number, pixels in enumerate(pictures):
        colour = cv2.cvtColor(pixels, cv2.COLOR_GRAY2BGR) if pixels.ndim == 2 else pixels
        frame = av.VideoFrame.from_ndarray(cv2.cvtColor(colour, cv2.COLOR_BGR2YUV_I420), "yuv420p")
        frame.pts = number
        packets += context.encode(frame)
    return [(packet.pts, bytes(packet)) for packet in packets + context.encode(None)]


def ffmpeg_packet(stamp_ns, frame_id, data, encoder="libx264"):
    fields = {"header": outgoing.header(stamp_ns, frame_id), "encoding": encoder, "data": data}
    return Draft("ffmpeg_image_transport_msgs/msg/FFMPEGPacket", fields)


def compressed_video(stamp_ns, frame_id, data, encoder="libx264"):
    stamp = outgoing.header(stamp_ns, frame_id)["stamp"]
    fields = {"timestamp": stamp, "frame_id": frame_id, "data": data, "format": f"h{encoder[-3:]}"}
    return Draft("foxglove_msgs/msg/CompressedVideo", fields)


def compressed_image(stamp_ns, frame_id, data, encoder="libx264"):
    header = outgoing.header(stamp_ns, frame_id)
    fields = {"header": header, "format": f"h{encoder[-3:]}", "data": data}
    return Draft("sensor_msgs/msg/CompressedImage", fields)
