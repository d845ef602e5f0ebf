"""Awkward vehicles and bad days, through the real nodes."""

import re
import time
from dataclasses import replace

import cv2
import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from support.live import LATCHED, RATE, dive, drafts, fleet, links, steps
from tf2_msgs.msg import TFMessage

from savor_ros.core.geometry import rotation_to_rpy
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.topics.clouds import read_cloud
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.store import formats

ODOMETRY = "sonar_visual_odometry"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Two vehicles that have flown at once. The first is in every way ordinary."""
    with fleet(tmp_path_factory.mktemp("pair")) as make_vehicle:
        one, two = make_vehicle("one", "/one"), make_vehicle("two", "/two")
        one.launch()
        # The second has the same frame names, so its rig comes from parameters.
        mounts = dive().rig.mounts
        given = {f"input.{name}_mount": _as_text(mounts[name]) for name in ("camera", "mbes")}
        two.advertise(drafts(steps()[1]))
        two.prepare({"base_frame": "two/base_link", "odom_frame": "two/odom", **given}).__enter__()
        two.wait_until_ready()
        for early, late in zip(steps()[:15], steps()[60:75], strict=True):
            one.survey([early])
            two.survey([late])
    return one, two


def test_two_vehicles_keep_apart(pair):
    one, two = pair
    assert len(one.track()) == len(two.track()) == 15
    assert max(one.error(), two.error()) < 0.02
    assert {message.header.frame_id for message in two.heard["odom"]} == {"two/odom"}


def test_an_awkward_vehicle_gives_the_clean_track(pair, vehicle):
    """Best effort, raw images, slashes, one calibration, TF in pieces, nodes in reverse order."""

    def awkward(step):
        picture = step[0]
        raw = outgoing.image(picture.stamp_ns, f"/{picture.frame_id}", picture.pixels())
        return [*(one for one in drafts(step, "/") if one[0] == "mbes"), ("image", raw)]

    for link in links(slash="/"):
        vehicle.send_links([link])
    calibration = [("camera_info", outgoing.camera_info(0, "", dive().rig.calibration))]
    vehicle.advertise(calibration, LATCHED)
    vehicle.send(calibration)
    vehicle.hear(TFMessage, "/tf")
    nodes = vehicle.prepare({"publish_tf": False}, named=False)
    for name in reversed(nodes.names):
        nodes.start(name)
        vehicle.until(lambda name=name: name in vehicle.reports)
    vehicle.advertise(awkward(steps()[1]), qos_profile_sensor_data)
    vehicle.wait_until_ready()
    vehicle.survey(steps()[:15], awkward)

    np.testing.assert_allclose(vehicle.track().positions, pair[0].track().positions, atol=0.01)
    assert not vehicle.heard["/tf"]


def test_late_doubled_and_torn_messages_are_counted_and_do_no_harm(vehicle):
    vehicle.launch()
    vehicle.survey(steps()[:10])
    for before, step in zip(steps()[8:28], steps()[10:30], strict=True):
        *pings, info, image = drafts(step)
        vehicle.send([*pings[::-1], pings[-1], *drafts(before), info, image, image])
        vehicle.wait_for_pose(step[0].stamp_ns)
    picture, pings = steps()[30]
    vehicle.send(drafts((replace(picture, jpeg=picture.jpeg[: len(picture.jpeg) // 2]), pings)))
    vehicle.until(lambda: "torn" in vehicle.said("camera_preprocessor"))
    vehicle.survey(steps()[31:40])

    assert len(vehicle.track()) == 39 and vehicle.error() < 0.03
    assert vehicle.count("camera_preprocessor", "bad messages") == 1
    vehicle.until(lambda: vehicle.count("mbes_denoiser", "pings doubled") >= 20)
    assert vehicle.count("mbes_denoiser", "pings out of order") >= 20


def test_it_recovers_from_a_sonar_gap_a_blackout_a_pause_and_a_loop(vehicle):
    for topic in ("ground", "cloud"):
        vehicle.hear(PointCloud2, topic)
    vehicle.launch({"odometry.max_wait": 0.1})
    black = cv2.imencode(".jpg", np.zeros((304, 484), np.uint8))[1].tobytes()

    def state():
        return vehicle.heard["status"][-1].state

    vehicle.survey(steps()[:20])
    vehicle.survey((picture, []) for picture, _ in steps()[20 : 20 + 5 * RATE])
    vehicle.survey(steps()[45:60])
    assert state() == "tracking" and vehicle.error() < 0.05
    vehicle.survey((replace(p, jpeg=black), pings) for p, pings in steps()[60 : 60 + 10 * RATE])
    assert state() == "lost"
    vehicle.survey(steps()[110:125])
    assert state() == "tracking"
    vehicle.until(lambda: "no camera messages" in vehicle.said("camera_preprocessor"))  # a pause
    vehicle.survey(steps()[125:130])
    mapped = len(vehicle.heard["cloud"])
    vehicle.survey(steps()[:30])
    assert state() == "tracking"
    looped_ns = steps()[30][0].stamp_ns
    vehicle.until(
        lambda: any(stamp_ns(m.header) < looped_ns for m in vehicle.heard["cloud"][mapped:])
    )

    assert np.linalg.norm(np.diff(vehicle.track().positions, axis=0), axis=1).max() < 0.4
    for odometry, status in zip(vehicle.heard["odom"], vehicle.heard["status"], strict=True):
        assert not re.search(r"\b(nan|inf)\b", f"{odometry} {status}")
    for cloud in vehicle.heard["ground"] + vehicle.heard["cloud"]:
        assert np.isfinite(read_cloud(cloud)[0]).all()
    assert "different clocks" not in vehicle.log()


def test_overload_drops_and_counts_frames_and_reset_still_works(vehicle):
    vehicle.launch({"camera.rate": 5.0}, preset="paper")
    vehicle.survey(steps()[:5])
    laps = (
        (replace(picture, stamp_ns=picture.stamp_ns + lap * 30 * 10**9), [])
        for lap in range(1000)
        for picture, _ in steps()[5:]
    )

    def flood():
        for _ in range(3):
            vehicle.send(drafts(next(laps)))
        time.sleep(0.01)

    def behind():
        return [n for n in (ODOMETRY, "camera_preprocessor") if "falling behind" in vehicle.said(n)]

    assert vehicle.count(vehicle.until(behind, flood)[0], "frames dropped") > 0
    first = vehicle.heard["status"][0].track_start
    assert vehicle.call("reset", flood).success
    vehicle.until(lambda: vehicle.heard["status"][-1].track_start != first, flood)
    fresh = next(status for status in vehicle.heard["status"] if status.track_start != first)
    vehicle.wait_for_pose(stamp_ns(fresh.header))
    origin = next(m for m in vehicle.heard["odom"] if m.header.stamp == fresh.header.stamp)
    assert (origin.pose.pose.position.x, origin.pose.pose.position.y) == (0, 0)
    vehicle.until(lambda: len([d for d in vehicle.dives.iterdir() if formats.segments(d)]) == 2)


def _as_text(pose):
    return " ".join(map(str, [*pose[:3, 3], *np.degrees(rotation_to_rpy(pose[:3, :3]))]))
