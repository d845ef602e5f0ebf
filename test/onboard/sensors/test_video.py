"""A video gives the pictures that were sent, or none, and the track of the same dive as JPEGs."""

import sys
from functools import cache

import cv2
import numpy as np
import pytest
from support import recordings
from support.recordings import IMAGE, Entry, clean, without
from support.video import PROMPT, compressed_image, compressed_video, encode, ffmpeg_packet

from savor_ros.ashore.bags.writer import to_rosbags
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.replay.replay import replay
from savor_ros.cli.main import main
from savor_ros.core.errors import InputError
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.sensors.messages.roles import candidates
from savor_ros.onboard.sensors.messages.video import LEADING, LOST, VideoDecoder

VIDEO = "/camera/image/ffmpeg"
START_NS, PERIOD_NS = 10**12, 10**8
COUNT, GROUP = 60, 17  # H.264's count of frames wraps just as each keyframe is due
STREAMS = {
    "h264": ("libx264", PROMPT),
    "h264 with B-frames": ("libx264", {}),
    "h264 in slices": ("libx264", PROMPT | {"x264-params": "slices=2:cqm=jvt"}),
    "h265": ("libx265", PROMPT),
    "h265 with B-frames": ("libx265", {}),
}


@cache
def panning():
    noise = np.random.default_rng(0).integers(0, 255, (64, 300), "u1")
    ground = cv2.GaussianBlur(noise, (0, 0), 1)
    return [ground[:, 3 * number : 3 * number + 96] for number in range(COUNT)]


@cache
def stream(name):
    encoder, options = STREAMS[name]
    return encode(panning(), encoder, GROUP, options)


def decoded(name, packets, carrier=ffmpeg_packet):
    decoder, pictures = VideoDecoder(VIDEO), []
    for number, data in packets:
        packet = carrier(START_NS + number * PERIOD_NS, "camera", data, STREAMS[name][0])
        pictures += decoder.add(to_rosbags(packet))
    pictures += decoder.flush()
    by_number = {(p.stamp_ns - START_NS) // PERIOD_NS: p.pixels(False, 1) for p in pictures}
    return by_number, decoder.counts


@pytest.mark.parametrize("name", STREAMS)
def test_each_picture_comes_in_order_with_its_own_stamp(name):
    pictures, counts = decoded(name, [packet for packet in stream(name) for _ in range(2)])
    assert list(pictures) == list(range(COUNT))
    assert not counts
    for number, pixels in pictures.items():
        assert np.abs(pixels.astype(int) - panning()[number]).mean() < 5


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_joined_between_keyframes_starts_at_the_next(name):
    pictures, counts = decoded(name, stream(name)[5:])
    assert list(pictures) == list(range(GROUP, COUNT))
    assert counts == {LEADING: GROUP - 5}


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize("missing", [1, 16])
def test_no_picture_that_rests_on_a_lost_packet_is_given(name, missing):
    whole, _ = decoded(name, stream(name))
    for place in (3, 8, 13, GROUP - 1, GROUP, GROUP + 1, 2 * GROUP):
        pictures, counts = decoded(name, stream(name)[:place] + stream(name)[place + missing :])
        assert all(np.array_equal(pixels, whole[number]) for number, pixels in pictures.items())
        assert COUNT - 1 in pictures
        assert len(pictures) + counts[LOST] == COUNT - missing


@pytest.mark.parametrize(
    ("carrier", "name"), [(compressed_video, "h265"), (compressed_image, "h264")]
)
def test_each_type_of_message_carries_the_same_pictures(carrier, name):
    graph = {VIDEO: carrier(START_NS, "camera", b"").type}
    assert candidates("image", graph, load_settings()) == [VIDEO]
    pictures, expected = decoded(name, stream(name), carrier)[0], decoded(name, stream(name))[0]
    assert list(pictures) == list(range(COUNT))
    assert all(np.array_equal(pictures[number], expected[number]) for number in pictures)


def test_a_torn_h264_packet_is_left_out_with_all_that_rests_on_it():
    packets = list(stream("h264"))
    packets[5] = 5, packets[5][1][: len(packets[5][1]) // 2]
    pictures, counts = decoded("h264", packets)
    assert list(pictures) == [*range(5), *range(GROUP, COUNT)]
    assert counts == {LOST: GROUP - 5}


def filmed(carrier=ffmpeg_packet, encoder="libx264", options=PROMPT, lost=()):
    images = [entry for entry in clean() if entry.topic == IMAGE]
    packets = encode([entry.data.pixels() for entry in images], encoder, 4, options)
    entries = without(IMAGE)
    for slot, (number, data) in zip(images, packets, strict=True):
        if number not in lost:
            at = images[number].stamp_ns, images[number].data.frame_id
            entries.append(Entry(VIDEO, carrier(*at, data, encoder), slot.arrival_ns))
    return entries


def run(folder, entries, **overrides):
    return replay(recordings.write_bag(folder / "bag", entries), load_settings(overrides=overrides))


@pytest.mark.slow
def test_a_video_that_was_recorded_late_is_not_taken_for_another_clock(tmp_path):
    """The recorder starts and stops in mid-stream, so both ends of the video are older."""
    delay_ns = 1_400_000_000
    entries = recordings.altered(
        VIDEO, lambda entry: entry._replace(arrival_ns=entry.arrival_ns + delay_ns), filmed()
    )
    arrivals_ns = [entry.arrival_ns for entry in entries if entry.topic == VIDEO]
    span_ns = arrivals_ns[0], arrivals_ns[-1] - delay_ns
    sensed = VIDEO, recordings.MBES
    kept = [e for e in entries if e.topic not in sensed or span_ns[0] <= e.arrival_ns <= span_ns[1]]
    assert len(run(tmp_path, kept).trajectory) > 5


@pytest.fixture(scope="module")
def jpegs(tmp_path_factory):
    return run(tmp_path_factory.mktemp("jpegs"), clean()).trajectory


@pytest.mark.slow
@pytest.mark.parametrize("form", [(ffmpeg_packet, "libx264", {}), (compressed_video, "libx265")])
def test_a_video_gives_the_track_of_its_jpegs(form, jpegs, tmp_path):
    result, truth = run(tmp_path, filmed(*form)), recordings.dive().truth
    np.testing.assert_array_equal(result.trajectory.times, jpegs.times)
    assert evaluate(result.trajectory, truth).ate.rmse < 2 * evaluate(jpegs, truth).ate.rmse
    assert not any("video" in note for note in result.notes)


@pytest.mark.slow
def test_frames_beyond_the_rate_are_decoded_and_a_loss_is_reported(jpegs, tmp_path):
    result = run(tmp_path, filmed(compressed_image, lost=[5]), **{"camera.rate": 2.0})
    np.testing.assert_array_equal(result.trajectory.times[:4], jpegs.times[[0, 2, 4, 8]])
    assert result.counts[LOST] == 2
    assert any(f"2 frame(s) of the video on {VIDEO}" in note for note in result.notes)


@pytest.mark.slow
def test_a_video_without_a_keyframe_is_refused(tmp_path):
    with pytest.raises(InputError, match=f"{VIDEO} has no keyframe"):
        run(tmp_path, filmed(lost=range(0, 100, 4)))


@pytest.mark.slow
def test_inspect_takes_a_video_or_says_what_to_install(tmp_path, capsys, monkeypatch):
    bag = str(recordings.write_bag(tmp_path / "bag", filmed(compressed_video)))
    main(["inspect", bag])
    assert "To replay it" in capsys.readouterr().out
    monkeypatch.setitem(sys.modules, "av", None)
    assert main(["replay", bag, "-o", str(tmp_path / "dive")]) == 2
    said = capsys.readouterr().err
    assert f"{VIDEO} is video" in said
    assert "`video` extra" in said


def test_a_cameras_images_go_before_its_video_but_a_sonars_do_not():
    graph = {VIDEO: "foxglove_msgs/msg/CompressedVideo", "/sonar/polar": "sensor_msgs/msg/Image"}
    assert candidates("image", graph, load_settings()) == [VIDEO]
    graph[IMAGE] = "sensor_msgs/msg/CompressedImage"
    assert candidates("image", graph, load_settings()) == [IMAGE]
