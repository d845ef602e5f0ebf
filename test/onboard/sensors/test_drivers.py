"""What drivers really send gives the right measurement and track, or a refusal with the cause."""

import sqlite3
from contextlib import closing

import cv2
import numpy as np
import pytest
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support import recordings
from support.drivers import dvl_twist
from support.recordings import IMAGE, TF, Entry, altered, clean, links

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.writer import to_rosbags
from savor_ros.ashore.replay.discovery import find_topic
from savor_ros.ashore.replay.feed import Feed, Tally
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.ashore.showing import quietly
from savor_ros.core.calibration import calibration_text, fitted, parse_calibration
from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import make_pose, rotation_from_rpy
from savor_ros.core.measurements import DvlSample, Frame
from savor_ros.core.rig import QUANTITIES, RigEstimate
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.sensors.messages.calibration import (
    calibration_for,
    to_calibration,
    trusted_name,
)
from savor_ros.onboard.sensors.messages.incoming import to_measurement
from savor_ros.onboard.sensors.rectifier import Rectifier, rectified_already
from savor_ros.simulation.path import START_NS

SECOND = 10**9
HEADER = outgoing.header(START_NS, "dvl")
VELOCITY = {"x": 0.7, "y": 0.1, "z": 0.0}
SAMPLE = DvlSample(START_NS, "dvl", np.array([0.7, 0.1, 0]), 1e-4 * np.eye(3), np.empty((0, 3)))
PINHOLE = Pinhole(640, 400, 560.0, 560.0, 322.0, 197.0)
LENS = Calibration(PINHOLE, "plumb_bob", (-0.11, 0.04, 0.0, 0.0, 0.0))
PROJECTION = [600, 0, 318, 0, 0, 600, 201, 0, 0, 0, 1, 0]


def changed(draft, **fields):
    return Draft(draft.type, draft.fields | fields)


def dvl(draft):
    return to_measurement("dvl", to_rosbags(draft), InputSettings())


def found(tmp_path, role, drafts, **overrides):
    """The topic that is taken from a bag of these, and the notes."""
    entries, notes = [Entry(topic, draft, START_NS) for topic, draft in drafts.items()], []
    folder = tmp_path / str(len(list(tmp_path.iterdir())))
    with Bag(recordings.write_bag(folder, entries)) as bag:
        return find_topic(bag, role, load_settings(overrides=overrides), notes), notes


def test_water_linkeds_own_driver_sounds_its_altitude_and_flags_a_lost_lock():
    signs = [(-1, 1), (-1, -1), (1, -1), (1, 1)]
    beams = [{"x": 0.65328 * x, "y": 0.65328 * y, "z": 0.38268} for x, y in signs]
    sent = changed(
        outgoing.dvl(SAMPLE),
        beam_unit_vec=beams,
        range=[5 / np.cos(np.radians(22.5))] * 4,
        num_good_beams=4,
        beam_ranges_valid=True,
        beam_velocities_valid=True,
    )
    np.testing.assert_allclose(dvl(sent).beams[:, 2], 5)
    np.testing.assert_array_equal(np.sign(dvl(sent).beams[:, :2]), signs)
    assert dvl(sent).velocity is not None
    unlocked = changed(sent, beam_velocities_valid=False)
    assert dvl(unlocked).velocity is None
    another_makers = changed(unlocked, beam_unit_vec=[{"x": 0.5, "z": 0.866}] * 4)
    assert dvl(another_makers).velocity is not None
    assert dvl(changed(another_makers, beam_velocity=[0.2] * 4)).velocity is None


@pytest.mark.parametrize("is_new", [False, True])
def test_both_layouts_of_dvl_msgs_are_read_from_a_bag_without_definitions(is_new, tmp_path):
    beam = "int64 id,float64 velocity,float64 distance,float64 rssi,float64 nsd,bool valid"
    report = (
        "std_msgs/Header header,float64 time,geometry_msgs/Vector3 velocity,float64 fom,"
        + "float64[] covariance," * is_new
        + "float64 altitude,DVLBeam[] beams,bool velocity_valid,int64 status,"
        + "int64 time_of_validity,int64 time_of_transmission," * is_new
        + "string form"
    )
    store, name = get_typestore(Stores.ROS2_HUMBLE), "dvl_msgs/msg/DVL"
    store.register(get_types_from_msg(beam.replace(",", "\n"), name + "Beam"))
    store.register(get_types_from_msg(report.replace(",", "\n"), name))
    twist = to_rosbags(dvl_twist(SAMPLE))
    news = {"covariance": SAMPLE.covariance.ravel(), "time_of_validity": 1}
    news["time_of_transmission"] = 2
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        connection = writer.add_connection("/dvl/data", name, typestore=store)
        for altitude in (5.0, -1.0, 0.0, 3.1):
            message = store.types[name](
                header=twist.header,
                time=0.1,
                velocity=twist.twist.twist.linear,
                fom=0.01,
                altitude=altitude,
                beams=[store.types[name + "Beam"](3, 0.1, 2.0, 0.0, 0.0, True)],
                velocity_valid=True,
                status=0,
                form="json_v3",
                **(news if is_new else {}),
            )
            writer.write(connection, START_NS, store.serialize_cdr(message, name))
    with closing(sqlite3.connect(tmp_path / "bag/bag.db3")) as database:
        database.execute("DROP TABLE message_definitions")
    with Bag(tmp_path / "bag") as bag:
        for row in range(4):
            sample = to_measurement("dvl", bag.message(row), InputSettings())
            np.testing.assert_array_equal(sample.velocity, SAMPLE.velocity)
            assert (len(sample.beams), sample.covariance is not None) == (1, is_new)


def test_the_simulators_dvls_give_a_velocity_only_over_the_bottom(tmp_path):
    stonefish = Draft(
        "stonefish_ros2/msg/DVL",
        {"header": HEADER, "velocity": VELOCITY, "velocity_covariance": SAMPLE.covariance},
    )
    twist = {"twist": {"linear": VELOCITY}, "covariance": np.r_[SAMPLE.covariance.flat, [0] * 27]}
    dave = Draft("dave_interfaces/msg/DVL", {"header": HEADER, "velocity": twist})
    for draft, field, bottom, water in [
        (stonefish, "altitude", 4.0, -1.0),
        (dave, "target", {"type": "DVL_TARGET_BOTTOM"}, {"type": "DVL_TARGET_WATER_MASS"}),
    ]:
        sample = dvl(changed(draft, **{field: bottom}))
        np.testing.assert_array_equal(sample.velocity, SAMPLE.velocity)
        np.testing.assert_array_equal(sample.covariance, SAMPLE.covariance)
        assert dvl(changed(draft, **{field: water})).velocity is None
        assert found(tmp_path, "dvl", {"/sensor": draft})[0] == "/sensor"


def test_a_gyroscopes_twist_is_no_dvl(tmp_path):
    gyroscope = changed(dvl_twist(SAMPLE), twist={"twist": {"angular": {"z": 0.01}}})
    topics = {"/fog": gyroscope, "/log": dvl_twist(SAMPLE)}
    topic, [note] = found(tmp_path, "dvl", topics, **{"navigation.dvl": True})
    assert topic == "/log"
    assert note.startswith("/fog is not taken for the DVL")
    with pytest.raises(InputError, match="gyroscope"):
        dvl(gyroscope)
    assert dvl(changed(gyroscope, twist={})).velocity is not None  # a DVL at rest


def test_an_odometrys_twist_serves_as_the_dvl_if_its_name_or_a_parameter_says_so(tmp_path):
    fields = dvl_twist(SAMPLE).fields | {"header": outgoing.header(START_NS, "odom")}
    odometry = Draft("nav_msgs/msg/Odometry", fields | {"child_frame_id": "dvl"})
    np.testing.assert_array_equal(dvl(odometry).velocity, SAMPLE.velocity)
    assert dvl(odometry).frame_id == "dvl"
    assert dvl(changed(odometry, child_frame_id="", header=HEADER)).frame_id == "dvl"
    assert found(tmp_path, "dvl", {"/dvl/odom": odometry, "/ekf": odometry})[0] == "/dvl/odom"
    assert found(tmp_path, "dvl", {"/ekf": odometry})[0] is None
    assert found(tmp_path, "dvl", {"/ekf": odometry}, **{"input.dvl_topic": "/ekf"})[0] == "/ekf"


@pytest.mark.parametrize(
    ("span", "sweep", "taken"), [(360, 0, "/range"), (90, 4, "/range"), (120, 0, "/scan")]
)
def test_a_scanning_sonar_is_not_taken_for_a_multibeam(span, sweep, taken, tmp_path):
    steps = {"angle_increment": np.radians(span) / 100, "time_increment": sweep / 100}
    scan = steps | {"header": HEADER, "ranges": [9] * 100}
    drafts = {
        "/scan": Draft("sensor_msgs/msg/LaserScan", scan),
        "/range": Draft("sensor_msgs/msg/Range", {"header": HEADER, "range": 4}),
    }
    assert found(tmp_path, "mbes", drafts)[0] == taken
    assert found(tmp_path, "mbes", drafts, **{"input.mbes_topic": "/scan"})[0] == "/scan"


def info(**fields):
    return to_rosbags(changed(outgoing.camera_info(0, "", LENS), **{"p": PROJECTION} | fields))


@pytest.mark.parametrize(
    ("topic", "geometry", "is_raw", "is_noted"),
    [
        ("/direct/image_raw", "auto", True, False),
        ("/camera/image_color_rect/compressed", "auto", False, True),
        ("/camera/image_rect_raw", "auto", False, True),
        ("/camera/image_rect_raw", "raw", True, False),
        ("/camera/left", "rectified", False, False),
    ],
)
def test_one_parameter_overrules_what_a_topics_name_says(topic, geometry, is_raw, is_noted):
    settings = InputSettings(image_geometry=geometry)
    rectified = Calibration(Pinhole(640, 400, 600, 600, 318, 201))
    assert calibration_for(info(), topic, settings) == (LENS if is_raw else rectified)
    assert ("input.image_geometry" in (trusted_name(info(), topic, settings) or "")) == is_noted
    assert trusted_name(info(d=[0] * 5), topic, settings) is None


def test_corrections_that_cancel_the_distortion_show_rectified_images():
    def said(source, k1, k2):
        values = np.zeros(len(QUANTITIES))
        values[3:5] = k1, k2
        frame = Frame(0, "", np.zeros((1, 1)), PINHOLE, source)
        return rectified_already(RigEstimate(values, values, values), frame)

    assert "rectified already" in said(LENS, 0.105, -0.035)
    assert said(LENS, 0.04, 0) is None
    assert said(LENS, 0.3, 0) is None
    assert said(Calibration(PINHOLE), 0, 0) is None


def test_a_stereo_rectifications_turn_is_taken_out_of_the_images():
    turn, point = rotation_from_rpy(np.radians([2, 4, 1])), np.array([0.5, -0.3, 2.0])
    calibration = to_calibration(info(r=turn), rectified=True)
    rows, columns = np.mgrid[:400, :640]
    u, v = calibration.pinhole.project(turn @ point)
    spot = (255 * np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 18)).astype("u1")
    rectifier = Rectifier(parse_calibration(calibration_text(calibration)), (640, 400))
    moments = cv2.moments(rectifier.apply(spot))
    seen = moments["m10"] / moments["m00"], moments["m01"] / moments["m00"]
    np.testing.assert_allclose(seen, rectifier.camera.project(point), atol=0.1)
    assert rectifier.camera.fx < 1.12 * calibration.pinhole.fx
    assert to_calibration(info(r=turn)) == LENS
    with pytest.raises(InputError, match="R is no rotation"):
        to_calibration(info(r=2 * turn), rectified=True)


def test_p_stands_in_for_a_k_of_zeros():
    calibration = to_calibration(info(k=[0] * 9, d=[0] * 5))
    assert calibration == Calibration(Pinhole(640, 400, 600, 600, 318, 201))


@pytest.mark.parametrize("scale", [0.5, 0.75, 0.9, 1.2, 2])
def test_resized_images_are_refused_when_the_calibration_has_no_size(scale):
    unsized, size = to_calibration(info(width=0, height=0)), (int(640 * scale), int(400 * scale))
    assert fitted(unsized, (640, 400)) == LENS
    with pytest.raises(InputError, match=r"principal point .* far from the centre"):
        fitted(unsized, size)
    assert fitted(LENS, size).pinhole.fx == pytest.approx(560 * scale)


def fed(tmp_path, entries):
    """The survey, and the deliveries of the frames."""
    with Bag(recordings.write_bag(tmp_path / "bag", entries)) as bag:
        survey = plan_replay(bag, load_settings())
        batches = [b for b in Feed(bag, survey).batches(quietly) if not isinstance(b, Tally)]
    return survey, [one for batch in batches for one in batch if isinstance(one.item, Frame)]


@pytest.mark.slow
@pytest.mark.parametrize("stamp", [lambda ns: ns, lambda _: 0, lambda _: START_NS])
def test_a_mount_updated_on_tf_static_holds_from_each_update_to_the_next(stamp, tmp_path):
    level = recordings.dive().rig.mounts["camera"]
    tilted = level @ make_pose(rotation_from_rpy((0.1, 0, 0)))
    updates = {START_NS + 1_370_000_000: tilted, START_NS + 2_870_000_000: level}
    sent = [Entry(TF, links(stamp(ns), camera=pose), ns) for ns, pose in updates.items()]
    _, frames = fed(tmp_path, [*clean(), *sent])
    for frame in frames:
        expected = tilted if min(updates) < frame.item.stamp_ns < max(updates) else level
        np.testing.assert_allclose(frame.base_from_sensor, expected, atol=1e-9)
    assert frames[-1].item.stamp_ns > max(updates)


def test_images_whose_stamps_stick_are_counted_and_reported(tmp_path):
    def stick(entry):
        return entry.stamped(entry.stamp_ns // SECOND * SECOND)

    entries = altered(IMAGE, stick)
    survey, frames = fed(tmp_path, entries * 2)
    stuck = sum(entry.topic == IMAGE for entry in entries) - len(frames)
    assert survey.counts["image messages with a stuck stamp"] == stuck > 0
    assert any(f"{IMAGE} stick: {stuck} new" in note for note in survey.notes)
