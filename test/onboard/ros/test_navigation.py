"""The preset `dvl` and loop closure, through the node processes."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import NavSatFix, PointCloud2
from support.drivers import dvl_twist
from support.live import LATCHED, SCENARIO, fleet, steps
from support.navigating import kill_navigation, launch, links, newest_ns, reckon
from tf2_msgs.msg import TFMessage

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.core.geometry import make_pose, rotation_to_vector
from savor_ros.onboard.ros.topics.clouds import read_cloud
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.store import formats
from savor_ros.store.dive import StoredDive

pytest.importorskip("gtsam")

CAMERA = "camera_preprocessor"


def test_a_dvl_on_its_own_clock_is_named_with_its_parameter(vehicle):
    dive = Dive(replace(SCENARIO, length=3, sensors="imu,dvl,pressure"))
    for data, pairs in launch(vehicle, dive):
        if pairs[0][0] == "/dvl":
            pairs = [("/dvl", dvl_twist(replace(data, stamp_ns=data.stamp_ns - 5 * 10**9)))]
        vehicle.send(pairs)
        time.sleep(0.02)
    vehicle.until(lambda: "`input.dvl_time_offset`" in vehicle.said("navigation"))
    offset = vehicle.said("navigation").partition("/dvl is stamped ")[2].split()[0]
    assert float(offset) == pytest.approx(-5, abs=0.5)


def test_the_dvl_scales_a_camera_that_has_no_multibeam(vehicle):
    rig = {"width": 320, "height": 200, "seed": 3, "camera_error_deg": 8}  # off in yaw
    dive = Dive(replace(SCENARIO, length=5, sensors="camera,imu,dvl,pressure", **rig))
    vehicle.hear(PoseStamped, "camera_mounting", LATCHED)
    vehicle.hear(Odometry, "visual/odom")
    for data, pairs in launch(vehicle, dive):
        vehicle.send(pairs)
        if pairs[-1][0] == "image":
            vehicle.until(lambda at=data.stamp_ns: newest_ns(vehicle, "visual/odom") >= at)
    vehicle.until(lambda: newest_ns(vehicle, "odom") >= newest_ns(vehicle, "visual/odom"))
    vehicle.until(lambda: newest_ns(vehicle, "camera_mounting") >= newest_ns(vehicle, "odom"))
    vehicle.nodes.stop()

    found = to_stamped_pose(vehicle.heard["camera_mounting"][-1])[:3, :3]
    error = rotation_to_vector(found @ dive.rig.base_from_camera[:3, :3].T)
    assert np.degrees(np.abs(error[1:])).max() < 2  # a straight line shows no roll

    track = vehicle.track()
    way, true = (p[-1] - p[0] for p in (track.positions, dive.truth.at(track.times)[:, :3, 3]))
    assert np.linalg.norm(way) == pytest.approx(np.linalg.norm(true), rel=0.02)
    assert vehicle.heard["status"][-1].inliers > 50
    assert {link[:2] for link in links(vehicle)} == {("map", "odom"), ("odom", "base_link")}


def test_with_no_camera_gnss_georeferences_the_saved_dive(vehicle):
    scenario = replace(SCENARIO, length=3, surface=True, depth=6.5, sensors="imu,dvl,pressure,gnss")
    dive = Dive(scenario)
    vehicle.hear(NavSatFix, "origin", LATCHED)
    vehicle.hear(Path, "corrections", LATCHED)
    sent = launch(vehicle, dive)
    reckon(vehicle, sent)
    vehicle.until(lambda: any(fix.status.status >= 0 for fix in vehicle.heard["origin"]))

    origin, end = vehicle.heard["origin"][-1], vehicle.heard["navigation/odom"][-1]
    place = ORIGIN.east_north(origin.latitude, origin.longitude) + to_stamped_pose(end)[:2, 3]
    np.testing.assert_allclose(place, dive.pose_at(stamp_ns(end.header))[:2, 3], atol=0.4)
    assert vehicle.call("save_map").success
    (summary,) = vehicle.dives.glob("*/summary.json")
    assert f"{origin.latitude:.4f}"[:-1] in json.dumps(json.loads(summary.read_text()))

    assert vehicle.call("navigation/reset").success
    start = vehicle.heard["status"][0].track_start
    for _, pairs in sent[:60]:
        vehicle.send(pairs)
    vehicle.until(lambda: vehicle.heard["status"][-1].track_start != start)


def test_with_no_camera_the_multibeam_maps_and_a_respawn_keeps_the_dive(vehicle):
    dive = Dive(replace(SCENARIO, length=14, ping_rate=5, sensors="mbes,imu,dvl,pressure"))
    vehicle.hear(PointCloud2, "cloud")
    sent = launch(vehicle, dive)
    reckon(vehicle, sent[:160])
    vehicle.until(lambda: sum(cloud.width for cloud in vehicle.heard["cloud"]) > 2000)
    swath = np.concatenate([read_cloud(cloud)[0] for cloud in vehicle.heard["cloud"]])
    assert np.median(swath[:, 2]) == pytest.approx(-SCENARIO.depth, abs=0.6)

    kill_navigation(vehicle)
    reckon(vehicle, sent[160:])
    assert "respawned" in vehicle.log()
    assert evaluate(vehicle.track(), dive.truth).ate.max < 0.3
    vehicle.nodes.stop()
    (folder,) = vehicle.dives.iterdir()
    saved = StoredDive(formats.segments(folder)[0]).track.trajectory
    assert len(saved) >= len(vehicle.track()) and evaluate(saved, dive.truth).ate.max < 0.3


@pytest.fixture(scope="module")
def looped(tmp_path_factory):
    """A vehicle with loop closure alone. After five poses its navigator is respawned."""
    with fleet(tmp_path_factory.mktemp("looped")) as make_vehicle:
        vehicle = make_vehicle()
        vehicle.hear(TFMessage, "/tf")
        vehicle.hear(Odometry, "navigation/odom")
        vehicle.launch({"navigation.loop_closure": True})
        vehicle.survey(steps()[:5])
        vehicle.until(lambda: len(vehicle.heard["navigation/odom"]) == 5)
        vehicle.until(lambda: len(links(vehicle)) >= 10)
        vehicle.first_links = links(vehicle)
        (path,) = vehicle.until(lambda: list(vehicle.folder.glob("ros/savor/*navigation.npz")))

        def as_if_a_loop_had_closed():
            arrays = dict(np.load(path))
            arrays["poses"][:] = make_pose(translation=(0, 7, 0))
            formats.write_arrays(path, arrays)

        kill_navigation(vehicle, as_if_a_loop_had_closed)
        vehicle.survey(steps()[5:10])
        vehicle.until(lambda: newest_ns(vehicle, "navigation/odom") == steps()[9][0].stamp_ns)
        vehicle.nodes.stop()
    return vehicle


def test_loop_closure_alone_adds_map_and_leaves_odom_to_the_odometry(looped):
    assert len(looped.heard["odom"]) == len(looped.first_links) == 10
    corrections = [pose for parent, _, pose in looped.first_links if parent == "map"]
    np.testing.assert_allclose(corrections, [np.eye(4)] * 5)


def test_loops_closed_before_a_respawn_stay_in_map_and_in_the_saved_dive(looped):
    assert looped.heard["navigation/odom"][-1].pose.pose.position.y == pytest.approx(7, abs=1)
    (folder,) = looped.dives.iterdir()
    saved = StoredDive(formats.segments(folder)[0]).track.trajectory
    assert saved.positions[:, 1] == pytest.approx(7, abs=1)


def test_a_camera_that_is_left_out_is_not_missed(vehicle):
    vehicle.prepare({"input.image_topic": "none"}, "dvl", named=False).names = [CAMERA]
    vehicle.nodes.start(CAMERA)
    vehicle.wait_until_ready()
    for _ in range(10):  # longer than a silence is put up with
        vehicle.reports.clear()
        assert vehicle.until(lambda: vehicle.said(CAMERA)) == "ok"
