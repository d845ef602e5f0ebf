"""An ordinary input, in any of its forms, gives the track of the clean one."""

import json
import random
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support import recordings
from support.recordings import IMAGE, INFO, MBES, TF, Entry, altered, clean, links, without
from support.rendering import recorded

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import read_tum, write_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.cli.main import main
from savor_ros.core.calibration import calibration_text
from savor_ros.core.geometry import invert, make_pose, rotation_from_rpy, rotation_to_rpy, transform
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.scenario import LADDER, Scenario

pytestmark = pytest.mark.slow

SECOND = 10**9


def run(tmp_path, entries, **overrides):
    bag = recordings.write_bag(tmp_path / "bag", entries)
    return replay(bag, load_settings(overrides=overrides))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return run(tmp_path_factory.mktemp("clean"), clean()).trajectory


def assert_same(result, reference, tolerance=1e-9):
    np.testing.assert_array_equal(result.trajectory.times, reference.times)
    np.testing.assert_allclose(result.trajectory.poses, reference.poses, atol=tolerance, rtol=0)


def delayed(entries, seconds):
    return [e._replace(arrival_ns=e.arrival_ns + round(seconds * SECOND)) for e in entries]


def shuffled():
    rng = random.Random(1)
    late = [delayed([entry], rng.uniform(0, 0.8))[0] for entry in clean() * 2]
    return sorted(late, key=lambda entry: entry.arrival_ns)


def topic_by_topic():
    return sorted(clean(), key=lambda entry: entry.topic)


def info_once_unstamped():
    info = next(entry for entry in clean() if entry.topic == INFO)
    return [*without(INFO), info.stamped(0, "")]


def info_for_twice_the_size():
    calibration = recordings.dive().rig.calibration
    twice = type(calibration)(
        calibration.pinhole.resized(640, 400), calibration.model, calibration.distortion
    )
    return altered(INFO, lambda e: e._replace(draft=outgoing.camera_info(e.stamp_ns, "", twice)))


def slashes():
    entries = altered(MBES, lambda e: e.stamped(frame_id="/" + e.data.frame_id))
    return altered(IMAGE, lambda e: e.stamped(frame_id="/" + e.data.frame_id), entries)


def mounts_on_tf():
    times = range(START_NS + SECOND, START_NS + 4 * SECOND, SECOND // 10)
    return [*without(TF), *(Entry("/tf", links(time), time) for time in times)]


def static_in_two_parts():
    parts = Entry(TF, links(mbes=None), START_NS), Entry(TF, links(camera=None), START_NS + SECOND)
    return [*without(TF), *parts]


def raw_images():
    def raw(entry):
        draft = outgoing.image(entry.stamp_ns, entry.data.frame_id, entry.data.pixels())
        return entry._replace(topic="/camera/image", draft=draft)

    return altered(IMAGE, raw)


def twelve_bit_png():
    def png(entry):
        pixels = entry.data.pixels().astype(np.uint16) << 4
        return entry.changed(format="mono16; png", data=cv2.imencode(".png", pixels)[1].tobytes())

    return altered(IMAGE, png)


def with_bystanders():
    stereo = outgoing.point_cloud(START_NS, "stereo", np.ones((20_000, 3)))
    depth = outgoing.image(START_NS, "stereo", np.zeros((4, 4), np.uint8))
    others = {"/stereo/points": stereo, "/stereo/depth/image": depth}
    return [*clean(), *(Entry(topic, draft, START_NS) for topic, draft in others.items())]


@pytest.mark.parametrize(
    "form",
    [
        shuffled,
        topic_by_topic,
        info_once_unstamped,
        info_for_twice_the_size,
        slashes,
        mounts_on_tf,
        static_in_two_parts,
        raw_images,
        twelve_bit_png,
        with_bystanders,
        pytest.param(lambda: [*clean(), *delayed(clean(), 5), *delayed(clean(), 10)], id="loops"),
        pytest.param(lambda: altered(MBES, lambda e: delayed([e], 2.5)[0]), id="sonar_late"),
        pytest.param(
            lambda: altered(TF, lambda e: e._replace(draft=links(base="auv/base_link"))),
            id="prefixed_base",
        ),
        pytest.param(
            lambda: altered(TF, lambda e: e._replace(draft=links(base="hull"))), id="other_base"
        ),
    ],
)
def test_an_ordinary_form_gives_the_clean_track(form, tmp_path, reference):
    assert_same(run(tmp_path, form()), reference, 1e-6)


def test_the_clean_track_is_the_true_one(reference):
    assert len(reference) == sum(entry.topic == IMAGE for entry in clean())
    assert evaluate(reference, recordings.dive().truth).ate.rmse < 0.05


def test_parameters_stand_in_for_tf(tmp_path, reference):
    def text(pose):
        return " ".join(map(str, [*pose[:3, 3], *np.degrees(rotation_to_rpy(pose[:3, :3]))]))

    mounts = {f"input.{n}_mount": text(recordings.dive().rig.mounts[n]) for n in ("camera", "mbes")}
    entries = altered(MBES, lambda entry: entry.stamped(frame_id=""), without(TF))
    assert_same(run(tmp_path, entries, **mounts), reference, 1e-6)


def test_a_file_stands_in_for_camera_info(tmp_path, reference):
    calibration = recordings.dive().rig.calibration
    (tmp_path / "camera.yaml").write_text(
        "image_width: 320\nimage_height: 200\n"
        f"camera_matrix: {{data: {calibration.pinhole.matrix.ravel().tolist()}}}\n"
        f"distortion_coefficients: {{data: {list(calibration.distortion)}}}\n"
    )
    given = {"input.calibration_file": str(tmp_path / "camera.yaml")}
    given["input.camera_calibration"] = "320 200 99 99 160 100 none"
    result = run(tmp_path, without(INFO), **given)
    assert_same(result, reference)
    assert "`input.camera_calibration` is not" in " ".join(result.notes)


def test_a_rig_file_goes_before_camera_info(tmp_path, reference):
    text = calibration_text(recordings.dive().rig.calibration)
    (tmp_path / "rig.yaml").write_text(
        f"/**:\n  ros__parameters:\n    input:\n      camera_calibration: {text}\n"
    )
    bag = recordings.write_bag(tmp_path / "bag", altered(INFO, lambda e: e.changed(k=np.zeros(9))))
    assert_same(replay(bag, load_settings(params_file=tmp_path / "rig.yaml")), reference, 2e-3)


def test_a_stated_offset_joins_two_clocks(tmp_path, reference):
    entries = altered(MBES, lambda entry: entry.stamped(entry.stamp_ns + 37 * SECOND))
    assert_same(run(tmp_path, entries, **{"input.range_time_offset": -37}), reference)


def test_a_sonar_on_a_tilt_unit_is_followed(tmp_path, reference):
    mount = recordings.dive().rig.mounts["mbes"]
    entries = []
    for entry in altered(TF, lambda e: e._replace(draft=links(mbes=None))):
        if entry.topic == MBES:
            turn = make_pose(rotation_from_rpy((0, 0.1 * (entry.stamp_ns - START_NS) / SECOND, 0)))
            points = entry.data.directions * entry.data.ranges[:, None] @ invert(turn)[:3, :3].T
            cloud = outgoing.point_cloud(entry.stamp_ns, entry.data.frame_id, points)
            moved = links(entry.stamp_ns, camera=None, mbes=mount @ turn)
            entries += [entry._replace(draft=cloud), Entry("/tf", moved, entry.arrival_ns)]
        else:
            entries.append(entry)
    assert_same(run(tmp_path, entries), reference, 0.02)


def test_single_bad_messages_are_counted_and_survived(tmp_path, reference):
    entries = list(clean())
    images, pings = ([i for i, e in enumerate(entries) if e.topic == t] for t in (IMAGE, MBES))
    entries[images[6]] = entries[images[6]].changed(data=entries[images[6]].data.jpeg[:2000])
    entries[images[9]] = entries[images[9]].stamped(START_NS + 10**6 * SECOND)
    entries[pings[0]] = entries[pings[0]].changed(data=b"short")
    entries[pings[20]] = entries[pings[20]].stamped(0)
    entries[pings[30]] = entries[pings[30]].stamped(frame_id="nowhere")
    result = run(tmp_path, entries)
    assert (result.counts["image messages bad"], result.counts["mbes messages bad"]) == (1, 2)
    assert result.counts["image messages left out"] == result.counts["mbes messages left out"] == 1
    assert all(word in " ".join(result.notes) for word in ("torn", "wild stamp", "stamp of zero"))
    np.testing.assert_array_equal(result.trajectory.times, np.delete(reference.times, [6, 9]))
    assert evaluate(result.trajectory, reference).ate.rmse < 0.03


def test_a_clock_set_back_is_not_mistaken_for_late_messages(tmp_path, reference):
    def stepped(entry):
        late = entry.topic != TF and entry.stamp_ns > START_NS + 2 * SECOND
        return entry.stamped(entry.stamp_ns - 1_610_000_000) if late else entry

    result = run(tmp_path, map(stepped, clean()))
    assert "is set back 1 time" in " ".join(result.notes)
    forward = np.array([estimate.odom_from_base[0, 3] for estimate in result.estimates])
    assert len(forward) == len(reference)
    assert np.diff(forward).min() > -0.01
    assert forward[-1] > 0.6 * reference.positions[-1, 0]


def test_frames_beyond_the_rate_are_never_decoded(tmp_path):
    entries = list(clean())
    for place in [i for i, entry in enumerate(entries) if entry.topic == IMAGE][1::2]:
        entries[place] = entries[place].changed(data=b"not an image")
    result = run(tmp_path, entries, **{"camera.rate": 2})
    assert result.counts["image messages bad"] == 0
    np.testing.assert_allclose(np.diff(result.trajectory.times), 0.5, atol=1e-5)


@pytest.mark.parametrize("truth", ["file", "topic"])
def test_the_command_writes_its_four_files(truth, tmp_path, reference):
    true = recordings.dive().truth
    write_tum(tmp_path / "truth.tum", true)
    camera = recordings.dive().rig.mounts["camera"]
    entries = list(clean())
    for time, pose in zip(true.times, true.poses, strict=True):  # of another frame of the vehicle
        at = round(time * SECOND)
        fields = outgoing.pose_stamped(at, "world", pose @ camera).fields
        fields = {**fields, "pose": {"pose": fields["pose"]}, "child_frame_id": "camera_optical"}
        entries.append(Entry("/truth", Draft("nav_msgs/msg/Odometry", fields), at))
    bag, out = recordings.write_bag(tmp_path / "bag", entries), tmp_path / "out"
    source = str(tmp_path / "truth.tum") if truth == "file" else "/truth"
    assert main(["replay", str(bag), "-o", str(out), "--truth", source]) == 0
    np.testing.assert_allclose(read_tum(out / "trajectory.tum").poses, reference.poses, atol=1e-4)
    summary = json.loads((out / "summary.json").read_text())
    assert summary["topics"]["mbes"] == MBES
    assert f"{evaluate(reference, true).ate.rmse:.3f} m" in " ".join(summary["verdict"])
    assert (out / "cloud.ply").stat().st_size > 10_000
    assert (out / "report.html").is_file()


def test_a_real_auv_without_a_camera_is_dead_reckoned(shared_data):
    pytest.importorskip("gtsam")
    result = replay(shared_data / "bags/cougars-auv", load_settings("dvl"))
    notes = " ".join(result.notes)
    assert all(words in notes for words in ("leak sensor", "stamps of zero", "empty frame id"))
    assert result.counts["dvl messages used"] == 660
    assert result.counts["pressure messages used"] == 1566
    assert np.ptp(result.trajectory.times) == pytest.approx(119.5, abs=1)


def test_a_dive_with_gnss_is_exported_where_it_lies_on_the_earth(tmp_path):
    laspy, pyproj, _ = map(pytest.importorskip, ("laspy", "pyproj", "gtsam"))
    sensors = "mbes,imu,dvl,pressure,gnss"
    scenario = Scenario(length=6, depth=6.5, surface=True, ping_rate=5, sensors=sensors)
    bag, out = str(recorded(scenario) / "bag"), str(tmp_path / "out")
    assert main(["replay", bag, "-o", out, "--preset", "dvl"]) == 0
    assert main(["export", out, "--jobs", "1"]) == 0

    swath = laspy.read(tmp_path / "out/swath.laz")
    to_earth = pyproj.Transformer.from_crs(swath.header.parse_crs(), "EPSG:4326")
    east, north, up = swath.xyz[::50].T
    places = list(map(ORIGIN.east_north, *to_earth.transform(east, north)))
    distances = Dive(scenario).scene.distance(np.column_stack([places, up]))
    assert np.percentile(distances, 98) < 0.35  # the pipe too, which shows a shift


def test_sonar_landmarks_need_no_camera_given_the_vehicles_odometry(tmp_path):
    scenario = replace(LADDER, sensors="sonar,odometry", length=LADDER.length / 2, sonar_rate=5)
    dive, bag = Dive(scenario), recorded(scenario) / "bag"
    flags = ["--set", "structure.enabled=true", "--set", "structure.odometry_topic=/vehicle/odom"]
    assert main(["replay", str(bag), "-o", str(tmp_path / "out"), *flags]) == 0
    found = np.loadtxt(tmp_path / "out/landmarks.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    start = next(iter(dive.stream("odometry")))
    points = transform(dive.pose_at(start.stamp_ns) @ invert(start.odom_from_base), found)
    assert len(points) >= 4
    assert np.median(dive.scene.distance(points)) < 0.05
