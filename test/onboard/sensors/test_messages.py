"""Every form that drivers publish gives the same measurement, from rclpy and from rosbags."""

import itertools
import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.drivers import dvl_twist

from savor_ros.ashore.bags.writer import to_rosbags
from savor_ros.core.calibration import fitted
from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import make_pose, rotation_from_rpy, transform
from savor_ros.core.measurements import DvlSample, GnssFix, ImuSample, SonarScan
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft, to_ros
from savor_ros.onboard.sensors.intake.transform_history import TransformHistory
from savor_ros.onboard.sensors.messages.calibration import to_calibration
from savor_ros.onboard.sensors.messages.images import ImageDecoder
from savor_ros.onboard.sensors.messages.incoming import to_measurement
from savor_ros.onboard.sensors.messages.poses import record_links
from savor_ros.onboard.sensors.messages.roles import candidates, wanted_roles

STAMP = 1_700_000_000_123_456_789
ANGLES = np.linspace(-0.8, 0.8, 12)
RANGES = 5 / np.cos(ANGLES)
POINTS = np.column_stack([0 * ANGLES, np.sin(ANGLES), np.cos(ANGLES)]) * RANGES[:, None]
BAD = [2, 7]
GOOD = np.delete(POINTS, BAD, axis=0)


@pytest.fixture(params=["rosbags", "rclpy"])
def build(request):
    if request.param == "rclpy":
        pytest.importorskip("sensor_msgs.msg")
    return to_ros if request.param == "rclpy" else to_rosbags


def draft(kind, **fields):
    package = "sensor_msgs" if "/" not in kind else kind.partition("/")[0]
    header = outgoing.header(STAMP, "/sensor")
    return Draft(f"{package}/msg/{kind.rpartition('/')[2]}", {"header": header, **fields})


def changed(original, **fields):
    return Draft(original.type, original.fields | fields)


def measure(role, message, **settings):
    return to_measurement(role, message, InputSettings(**settings))


def vectors(rows):
    return [Draft("geometry_msgs/msg/Vector3", dict(zip("xyz", row, strict=True))) for row in rows]


def flags(values):
    return [Draft("marine_acoustic_msgs/msg/DetectionFlag", {"flag": value}) for value in values]


def cloud(points, kind="<f4", rows=1, padding=0):
    size = np.dtype(kind).itemsize
    offsets = {"intensity": 0, "z": 5, "x": 5 + size, "y": 8 + 2 * size}
    layout = {"names": list(offsets), "offsets": list(offsets.values()), "itemsize": 12 + 3 * size}
    records = np.zeros(len(points), np.dtype(layout | {"formats": ["u1", kind, kind, kind]}))
    records["x"], records["y"], records["z"] = points.T
    types = {"intensity": 2} | dict.fromkeys("xyz", 7 if size == 4 else 8)
    fields = [
        {"name": n, "offset": o, "datatype": types[n], "count": 1} for n, o in offsets.items()
    ]
    return draft(
        "PointCloud2",
        height=rows,
        width=len(points) // rows,
        fields=[Draft("sensor_msgs/msg/PointField", field) for field in fields],
        is_bigendian=kind[0] == ">",
        point_step=records.itemsize,
        row_step=records.nbytes // rows + padding,
        data=b"".join(row.tobytes() + b"\xff" * padding for row in records.reshape(rows, -1)),
    )


def test_a_cloud_in_any_layout_gives_the_same_returns(build):
    kinds, misses = ("<f4", ">f4", "<f8", ">f8"), (np.nan, 0.0, np.inf, None)
    for kind, miss, (rows, padding) in itertools.product(kinds, misses, [(1, 0), (2, 7)]):
        points = POINTS.copy()
        points[BAD] = miss
        ping = measure("mbes", build(cloud(GOOD if miss is None else points, kind, rows, padding)))
        assert (ping.stamp_ns, ping.frame_id) == (STAMP, "sensor")
        np.testing.assert_allclose(ping.points, GOOD, atol=1e-6)


def test_a_field_far_outside_its_point_is_refused():
    message = to_rosbags(cloud(POINTS))
    message.fields[1].offset = 2**31 - 1
    with pytest.raises(InputError, match="point_step"):
        measure("mbes", message)


def test_an_empty_cloud_is_a_ping_with_no_returns(build):
    assert measure("mbes", build(draft("PointCloud2"))).points.shape == (0, 3)


def test_a_laser_scan_is_a_fan_in_x_and_y(build):
    ranges = RANGES.copy()
    ranges[BAD] = np.inf, 0.1
    limits = {"range_min": 0.5, "range_max": 50}
    scan = draft("LaserScan", angle_min=-0.8, angle_increment=1.6 / 11, ranges=ranges, **limits)
    np.testing.assert_allclose(measure("mbes", build(scan)).points, GOOD[:, ::-1], atol=1e-5)


@pytest.mark.parametrize(("value", "valid"), [(4.5, 1), (-1, 0), (0.2, 0), (60, 0), (np.nan, 0)])
def test_an_altimeter_is_one_beam_along_x(value, valid, build):
    ping = measure("mbes", build(draft("Range", range=value, min_range=0.5, max_range=50)))
    assert ping.points.tolist() == [[4.5, 0, 0]] * valid


@pytest.mark.parametrize(("stated", "speed"), [(1480, 1480), (0, 1510)])
def test_detections_turn_travel_time_into_range(stated, speed):
    message = draft(
        "marine_acoustic_msgs/SonarDetections",
        ping_info={"sound_speed": stated, "frequency": 4e5},
        flags=flags([(place in BAD) * (place // 2) for place in range(12)]),
        two_way_travel_times=2 * RANGES / speed,
        rx_angles=ANGLES,
    )
    ping = measure("mbes", to_rosbags(message), sound_speed=1510)
    np.testing.assert_allclose(ping.points, GOOD, atol=1e-5)
    assert ping.frequency == 4e5
    steered = measure("mbes", to_rosbags(changed(message, flags=[], tx_angles=[0.1])))
    np.testing.assert_allclose(steered.directions[:, 0], np.sin(0.1), atol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(steered.directions, axis=1), 1)
    assert len(steered.points) == 12
    with pytest.raises(InputError, match="12 beams but 3 `tx_angles`"):
        measure("mbes", to_rosbags(changed(message, tx_angles=[0, 0, 0])))


@pytest.mark.parametrize("package", ["marine_acoustic_msgs", "acoustic_msgs"])
def test_sonar_ranges_under_either_name(package):
    marks = [Draft(f"{package}/msg/DetectionFlag", {"flag": i in BAD}) for i in range(12)]
    directions = vectors(POINTS / RANGES[:, None])
    message = draft(f"{package}/SonarRanges", flags=marks, beam_unit_vec=directions, ranges=RANGES)
    np.testing.assert_allclose(measure("mbes", to_rosbags(message)).points, GOOD, atol=1e-5)


def picture():
    across, down = np.meshgrid(np.linspace(0, 1, 64), np.linspace(0, 1, 48))
    return np.dstack([30 + 60 * across, 100 + 50 * down, 240 - 70 * across]).astype(np.uint8)


def mosaic(bgr, pattern):
    samples = np.empty(bgr.shape[:2], np.uint8)
    for place, letter in enumerate(pattern):
        cells = slice(place // 2, None, 2), slice(place % 2, None, 2)
        samples[cells] = bgr[(*cells, "bgr".index(letter))]
    return samples


def yuv(bgr, order):
    b, g, r = np.moveaxis(bgr.astype(float), 2, 0)  # BT.601
    y = 16 + 0.257 * r + 0.504 * g + 0.098 * b
    u, v = 128 - 0.148 * r - 0.291 * g + 0.439 * b, 128 + 0.439 * r - 0.368 * g - 0.071 * b
    if order == "nv21":
        return np.vstack([y, np.dstack([v[::2, ::2], u[::2, ::2]]).reshape(24, 64)]).astype("u1")
    parts = {"y": y[:, ::2], "Y": y[:, 1::2], "u": u[:, ::2], "v": v[:, ::2]}
    return np.dstack([parts[letter] for letter in order]).astype("u1")


def raw(encoding, samples, padding=0):
    rows = [row.tobytes() + b"\xff" * padding for row in samples]
    return draft(
        "Image",
        height=48,
        width=64,
        encoding=encoding,
        is_bigendian=samples.dtype.byteorder == ">",
        step=len(rows[0]),
        data=b"".join(rows),
    )


def compressed(suffix, pixels, name):
    return draft("CompressedImage", format=name, data=cv2.imencode(suffix, pixels)[1].tobytes())


def colour_forms():
    bgr = picture()
    alpha = np.full((48, 64, 1), 255, np.uint8)
    forms = {
        "bgr8": bgr,
        "rgb8": bgr[..., ::-1],
        "bgra8": np.dstack([bgr, alpha]),
        "rgba8": np.dstack([bgr[..., ::-1], alpha]),
        "rgb16": (bgr[..., ::-1].astype("u2") << 8).astype(">u2"),
        "yuv422": yuv(bgr, "uyvY"),
        "yuv422_yuy2": yuv(bgr, "yuYv"),
        "nv21": yuv(bgr, "nv21"),
        "bayer_grbg16": mosaic(bgr, "grbg").astype("u2") << 4,
        **{f"bayer_{p}8": mosaic(bgr, p) for p in ("rggb", "bggr", "gbrg", "grbg")},
    }
    yield from (
        raw(name, samples, padding) for name, samples in forms.items() for padding in (0, 5)
    )
    yield compressed(".jpg", bgr, "rgb8; jpeg compressed bgr8")
    yield compressed(".png", np.dstack([bgr, alpha]), "png")
    yield compressed(".png", mosaic(bgr, "rggb"), "bayer_rggb8; png compressed ")


def test_every_colour_encoding_gives_the_picture(build):
    grey = cv2.cvtColor(picture(), cv2.COLOR_BGR2GRAY).astype(int)
    for form in colour_forms():
        name, message = form.fields.get("encoding") or form.fields["format"], build(form)
        assert np.abs(ImageDecoder().decode(message, True) - picture().astype(int)).max() <= 6, name
        assert np.abs(ImageDecoder().decode(message, False) - grey).max() <= 8, name


@pytest.mark.parametrize("bits", [8, 10, 12, 16])
def test_sixteen_bit_samples_are_scaled_by_the_bits_in_use(bits, build):
    grey = picture()[..., 2]
    samples = grey.astype("u2") << (bits - 8)
    for encoding, order, padding in [("mono16", "<u2", 0), ("16UC1", ">u2", 3)]:
        decoder = ImageDecoder()
        message = build(raw(encoding, samples.astype(order), padding))
        np.testing.assert_array_equal(decoder.decode(message, True), grey)
        dark = build(raw(encoding, (samples >> 3).astype(order)))
        np.testing.assert_array_equal(decoder.decode(dark, False), grey >> 3)


def test_a_jpeg_is_reduced_only_where_its_pixels_keep_their_places():
    def shape(pixels):
        return ImageDecoder().decode(to_rosbags(compressed(".jpg", pixels, "jpeg")), False, 2).shape

    assert shape(picture()) == (24, 32)
    assert shape(picture()[:47]) == (47, 64)


def test_a_torn_jpeg_is_refused_but_a_padded_one_is_not():
    whole = compressed(".jpg", picture(), "jpeg")
    data = whole.fields["data"]
    padded = to_rosbags(changed(whole, data=data + bytes(500)))
    assert ImageDecoder().decode(padded, False).shape == (48, 64)
    for length in (3, 100, len(data) - 40):
        with pytest.raises(InputError, match="torn"):
            ImageDecoder().decode(to_rosbags(changed(whole, data=data[:length])), False)


def test_a_huge_image_is_refused_by_its_header():
    data = b"\x89PNG" + bytes(12) + struct.pack(">II", 30_000, 30_000)
    with pytest.raises(InputError, match="30000×30000 is over the limit"):
        ImageDecoder().decode(to_rosbags(draft("CompressedImage", data=data)), False)


PINHOLE = Pinhole(1600, 1200, 1000.0, 1010.0, 790.0, 610.0)


@pytest.mark.parametrize(
    "lens",
    [
        ("plumb_bob", (-0.2, 0.05, 0.001, 0.0, 0.0)),
        ("rational_polynomial", (0.1, 0.0, 0.0, 0.0, 0.0, 0.2, 0.0, 0.01)),
        ("equidistant", (0.04, 0.1, -0.3, 0.4)),
        ("plumb_bob", ()),
    ],
)
def test_each_lens_model_survives_camera_info(lens, build):
    calibration = Calibration(PINHOLE, *lens)
    assert to_calibration(build(outgoing.camera_info(0, "", calibration))) == calibration


def test_roi_and_binning_move_the_pixels_as_the_sensor_does(build):
    roi = {"x_offset": 200, "y_offset": 100, "width": 800, "height": 600}
    info = outgoing.camera_info(0, "", Calibration(PINHOLE))
    info = changed(info, roi=roi, binning_x=2, binning_y=2, distortion_model="", d=[])
    pinhole = fitted(to_calibration(build(info)), (400, 300)).pinhole
    point = np.array([0.1, -0.2, 2.0])
    expected = (PINHOLE.project(point) - (200, 100) - 0.5) / 2
    np.testing.assert_allclose(pinhole.project(point), expected)


def test_rectified_images_take_the_projection_matrix():
    info = outgoing.camera_info(0, "", Calibration(PINHOLE, "plumb_bob", (-0.3, 0.1, 0, 0, 0)))
    info = changed(info, p=[900, 0, 790, 0, 0, 910, 610, 0, 0, 0, 1, 0])
    expected = Calibration(replace(PINHOLE, fx=900, fy=910))
    assert to_calibration(to_rosbags(info), rectified=True) == expected


@pytest.mark.parametrize("rpy", [(0, 0, 0), (0, -np.pi / 2, np.pi), (np.pi, 0, 0)])
def test_a_sonar_image_is_placed_by_its_beam_directions(rpy):
    intensity = np.zeros((20, 9), np.float32)
    intensity[12, 7] = 1
    ranges, bearings = np.linspace(1, 10.5, 20), np.linspace(-0.8, 0.8, 9)
    sent = SonarScan(
        STAMP, "s", intensity, ranges, bearings, 0.2, make_pose(rotation_from_rpy(rpy))
    )

    def spot(scan):
        row, column = np.unravel_index(scan.intensity.argmax(), scan.intensity.shape)
        ray = np.array([np.cos(scan.bearings[column]), np.sin(scan.bearings[column]), 0])
        return transform(scan.sensor_from_fan, scan.ranges[row] * ray)

    wide = {"dtype": 2, "is_bigendian": True, "data": (intensity * 900).astype(">u2").tobytes()}
    for form in (outgoing.sonar_image(sent), changed(outgoing.sonar_image(sent), image=wide)):
        scan = measure("sonar", to_rosbags(form))
        np.testing.assert_allclose(spot(scan), spot(sent), atol=1e-5)
        assert (np.diff(scan.bearings) > 0).all()
        assert (scan.aperture, scan.intensity.max()) == pytest.approx((0.2, 1))


def test_a_polar_image_takes_its_geometry_from_parameters(build):
    cells = np.zeros((10, 4), np.uint8)
    cells[0, 0] = 255
    message = build(outgoing.image(STAMP, "sonar", cells))
    with pytest.raises(InputError, match="sonar_max_range"):
        measure("sonar", message)
    scan = measure("sonar", message, sonar_max_range=20, sonar_fov_deg=120, sonar_near_row="last")
    [(row, column)] = np.argwhere(scan.intensity == 1)
    assert (scan.ranges[row], np.degrees(scan.bearings[column])) == pytest.approx((19, 45))


def test_a_dvl_gives_no_velocity_without_bottom_lock():
    beams = np.array([[1.0, 1, 4], [-1, 1, 4], [-1, -1, 4]])
    sent = DvlSample(STAMP, "dvl", np.array([0.7, 0.1, 0]), 1e-4 * np.eye(3), beams)
    linked = draft(
        "dvl_msgs/DVL",
        velocity={"x": 0.7, "y": 0.1},
        covariance=sent.covariance,
        velocity_valid=True,
        beams=[Draft("dvl_msgs/msg/DVLBeam", {"id": 3, "distance": 2, "valid": True})],
    )
    for form in (outgoing.dvl(sent), dvl_twist(sent), linked):
        sample = measure("dvl", to_rosbags(form))
        np.testing.assert_array_equal(sample.velocity, sent.velocity)
        np.testing.assert_array_equal(sample.covariance, sent.covariance)
    np.testing.assert_allclose(sample.beams, [[0.541, 0.541, 1.848]], atol=1e-3)
    unsure = measure("dvl", to_rosbags(outgoing.dvl(replace(sent, covariance=None))))
    assert unsure.covariance is None
    np.testing.assert_allclose(unsure.beams, beams)
    for form in (
        changed(outgoing.dvl(sent), velocity_mode=2),
        outgoing.dvl(replace(sent, velocity=None)),
        dvl_twist(replace(sent, velocity=None)),
        dvl_twist(replace(sent, velocity=np.full(3, -32.768))),
        changed(linked, velocity_valid=False),
    ):
        assert measure("dvl", to_rosbags(form)).velocity is None


def test_an_imu_may_lack_an_orientation(build):
    sent = ImuSample(STAMP, "imu", rotation_from_rpy((0.1, -0.2, 3)), np.ones(3), np.ones(3))
    got = measure("imu", build(outgoing.imu(sent)))
    np.testing.assert_allclose(got.world_from_imu, sent.world_from_imu, atol=1e-12)
    flagged = outgoing.imu(replace(sent, world_from_imu=None))
    for form in (flagged, changed(outgoing.imu(sent), orientation={"w": 0})):
        assert measure("imu", build(form)).world_from_imu is None


def test_no_fix_is_not_a_place(build):
    fix = outgoing.gnss(GnssFix(STAMP, "gps", 54.0, 7.9, 0.25 * np.eye(2)))
    got = measure("gnss", build(fix))
    assert (got.latitude_deg, got.longitude_deg, got.covariance[1, 1]) == (54.0, 7.9, 0.25)
    for fields in ({"status": {"status": -1}}, {"latitude": 0, "longitude": 0}):
        assert np.isnan(measure("gnss", build(changed(fix, **fields))).latitude_deg)


def test_a_bad_link_of_tf_is_left_out():
    pose = make_pose(rotation_from_rpy((1, 0.5, -2)), (1, 2, 3))
    good = outgoing.transform(0, "/base", "/camera", pose)
    message = to_rosbags(outgoing.tf([changed(good, transform={}, child_frame_id="bad"), good]))
    record_links(tree := TransformHistory(), message.transforms, 0.0, is_update=False)
    assert list(tree.links) == ["camera"]
    np.testing.assert_allclose(tree.lookup("base", "camera"), pose, atol=1e-12)


def test_candidates_leave_out_copies_depth_maps_and_our_own_outputs():
    kinds = {
        "Image": "/cam/image_raw /cam/depth /sonar/polar /savor/image /savor/debug_image",
        "CompressedImage": "/cam/image_raw/compressed",
        "CameraInfo": "/cam/camera_info /other/camera_info /savor/camera_info",
        "PointCloud2": "/mbes /savor/cloud /savor/ground",
        "Range": "/altimeter",
    }
    graph = {t: f"sensor_msgs/msg/{kind}" for kind, topics in kinds.items() for t in topics.split()}
    graph["/savor/swath"] = "savor_ros/msg/Swath"
    settings = load_settings(overrides={"input.image_topic": "/cam/image_raw"})
    assert candidates("image", graph, load_settings()) == ["/cam/image_raw"]
    assert candidates("camera_info", graph, settings) == ["/cam/camera_info"]
    assert candidates("sonar", graph, settings) == ["/sonar/polar"]
    assert candidates("mbes", graph, settings) == ["/mbes"]
    altimeter = load_settings(overrides={"odometry.method": "altimeter"})
    assert candidates("mbes", graph, altimeter) == ["/altimeter"]


def test_the_dvl_preset_requires_only_the_dvl():
    roles = wanted_roles(load_settings("dvl", overrides={"input.gnss_topic": "none"}))
    assert [role for role, required in roles.items() if required] == ["dvl"]
    assert "imu" in roles
    assert "gnss" not in roles
