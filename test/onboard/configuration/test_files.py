"""Parameter, calibration and track files as people save them."""

import numpy as np
import pytest

from savor_ros.ashore.importing.tum import read_tum, write_tum
from savor_ros.core.calibration import calibration_text, parse_calibration
from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import make_pose, rotation_from_rpy
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.calibration import read_calibration
from savor_ros.onboard.configuration.parameters import (
    load_settings,
    preset_names,
    read_parameters,
    write_parameters,
)
from savor_ros.store.atomic import atomic_write

PARAMETERS = "/**:\n  ros__parameters:\n    camera:\n      rate: 5  # 20°\n"
TRACK = "1.5 1 2 3 0 0 0.6 0.8\n2.5 4.5 5 6 0 0 0 1\n"
ROS_CAMERA = """image_width: 640
image_height: 480
camera_matrix: {rows: 3, cols: 3, data: [500, 0, 320, 0, 510, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.2, 5e-2, 0, 0, 0]}
"""
KALIBR_CAMERA = """{name}:
  camera_model: pinhole
  intrinsics: [{fx}, 510, 320, 240]
  distortion_model: radtan
  distortion_coeffs: [-0.2, 0.05, 0, 0]
  resolution: [640, 480]
  rostopic: /{name}/image
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "file").write_bytes(text.encode(encoding))
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_the_encoding_and_line_ends_do_not_matter(encoding, saved):
    assert read_parameters(saved(PARAMETERS.replace("\n", "\r\n"), encoding)) == {"camera.rate": 5}
    assert read_tum(saved(TRACK.replace("\n", "\r"), encoding)).times.tolist() == [1.5, 2.5]
    assert read_calibration(saved(ROS_CAMERA, encoding)).pinhole.fy == 510


@pytest.mark.parametrize(
    "text",
    [
        "camera_preprocessor:\n  ros__parameters:\n    camera.rate: 5",
        "/auv1/savor/camera_preprocessor: {ros__parameters: {camera: {rate: 5e0}}}",
        "savor:\n  camera_preprocessor:\n    ros__parameters: {camera.rate: 5, use_sim_time: true}",
        "/savor/*: {ros__parameters: {camera.rate: 5, mbes: }}\nekf: {ros__parameters: {hz: 3}}",
        "/**/camera_preprocessor: {ros__parameters: {camera.rate: 5}}\n"
        "/**: {ros__parameters: {camera.rate: 1}}",
        "camera:\n  rate:\t5",
    ],
)
def test_wildcards_and_namespaces_all_reach_the_settings(text, saved):
    rate = load_settings(params_file=saved(text)).camera.rate
    assert (rate, type(rate)) == (5.0, float)


def test_yamls_own_readings_of_text_are_undone(saved):
    file = saved("odometry: {level: off}\ninput: {mbes_mount: [1, 0, 0, 180, 0, 0], imu_topic: }")
    settings = load_settings(params_file=file)
    assert (settings.odometry.level, settings.input.mbes_mount) == ("off", "1 0 0 180 0 0")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PARAMETERS.replace("rate", "rtae"), "did you mean 'camera.rate'"),
        (PARAMETERS.replace("5", "fast"), "set it to a number"),
        (PARAMETERS.replace("5", ".nan"), "a value from"),
        (PARAMETERS.replace("ros__", "ros_"), "two underscores"),
        (PARAMETERS.replace("      ", "\t"), "line 4.*indent with spaces"),
        (PARAMETERS + "    camera:\n      scale: 1\n", "line 5: 'camera' is given twice"),
        (PARAMETERS + "  publish_tf: false\n", "not under `ros__parameters`"),
        (PARAMETERS.replace("/**", "camera_preprocesor"), "no node of savor_ros"),
        (
            PARAMETERS.replace("/**", "/a/**")
            + PARAMETERS.replace("/**", "/b/**").replace("5", "6"),
            r"5 for /a/\*\* but 6 for /b",
        ),
        ("", "holds no parameters"),
        ("base_frame:", "'base_frame' is empty"),
    ],
)
def test_a_mistake_in_a_parameter_file_is_named(text, words, saved):
    with pytest.raises(InputError, match=words):
        read_parameters(saved(text))


def test_a_file_overrides_its_preset_and_a_flag_the_file(saved):
    settings = load_settings("paper", saved("camera: {rate: 2, scale: 1}"), {"camera.scale": 0.25})
    assert (settings.odometry.method, settings.camera.rate) == ("paper", 2)
    assert settings.camera.scale == 0.25


def test_every_preset_survives_being_written_and_read(tmp_path):
    assert load_settings() == Settings()
    for name in preset_names():
        write_parameters(tmp_path / "all.yaml", load_settings(name))
        assert load_settings(params_file=tmp_path / "all.yaml") == load_settings(name)


@pytest.mark.parametrize(
    "text",
    [
        TRACK.replace(" ", ","),
        TRACK.replace(" ", ", "),
        TRACK.replace(" ", "\t"),
        TRACK.replace(" ", "   "),
        TRACK.replace(".", ","),
        "sep=;\n" + TRACK.replace(" ", ";").replace(".", ","),
        "Dive 12\n\ntimestamp,tx,ty,tz,qx,qy,qz,qw\n" + TRACK.replace(" ", ",") + ",,,,,,,\n",
        '"Time (s)","X [m]",Y,Z,q_w,q_x,q_y,q_z,note\n1.5,1,2,3,.8,0,0,.6,a\n2.5,4.5,5,6,1,0,0,0\n',
        "# t x y z qw qx qy qz\n1.5 1 2 3 .8 0 0 .6\n2.5 4.5 5 6 1 0 0 0\n",
        "".join(reversed(TRACK.splitlines(True) * 2)),
    ],
)
def test_a_track_reads_the_same_however_it_was_saved(text, saved):
    track = read_tum(saved(text))
    assert track.times.tolist() == [1.5, 2.5]
    assert track.positions.tolist() == [[1, 2, 3], [4.5, 5, 6]]
    np.testing.assert_allclose(track.poses[0, :3, 0], (0.28, 0.96, 0), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TRACK + "3.5 1 2 3\n", "line 3: 4 columns"),
        (TRACK.replace("4.5", "4.5m"), "line 2: '4.5m' is not a number"),
        (TRACK.replace("1.5", "12:00:01"), "line 1: '12:00:01' is not a number"),
        (TRACK.replace("4.5", "nan"), "line 2: a value is not a finite number"),
        (TRACK.replace("0.6", "6"), "line 1: the quaternion's length"),
        (TRACK.replace("1.5", "1700000000123456789"), "too large to be in seconds"),
        ("".join(f"1.7E+09 {x} 0 0 0 0 0 1\n" for x in range(9)), "a spreadsheet rounds them"),
        (TRACK.replace("2.5", "#N/A"), "line 2: '#N/A' is not a number"),
        ("# nothing\n", "holds no poses"),
        ("PK\3\4\0\0\0sheet", "is not text"),
    ],
)
def test_a_bad_track_is_named_by_its_line(text, words, saved):
    with pytest.raises(InputError, match=words):
        read_tum(saved(text))


def test_a_written_track_reads_back(tmp_path):
    rng = np.random.default_rng(0)
    poses = make_pose(rotation_from_rpy(rng.uniform(-3, 3, (20, 3))), rng.normal(0, 100, (20, 3)))
    write_tum(tmp_path / "a.tum", Trajectory(1.7e9 + np.arange(20) / 7, poses))
    track = read_tum(tmp_path / "a.tum")
    np.testing.assert_allclose(track.times - 1.7e9, np.arange(20) / 7, atol=1e-6)
    np.testing.assert_allclose(track.poses, poses, atol=1e-6)


def test_a_failed_write_leaves_the_old_file(saved):
    path = saved("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [other.read_text() for other in path.parent.iterdir()] == ["old"]


def test_ros_opencv_and_kalibr_files_give_one_calibration(saved):
    pinhole = Pinhole(640, 480, 500, 510, 320, 240)
    expected = Calibration(pinhole, "plumb_bob", (-0.2, 0.05, 0, 0, 0))
    opencv = "%YAML:1.0\n---\n" + ROS_CAMERA.replace(": {", ": !!opencv-matrix {")
    assert read_calibration(saved(ROS_CAMERA)) == read_calibration(saved(opencv)) == expected
    kalibr = read_calibration(saved(KALIBR_CAMERA.format(name="cam0", fx=500)))
    assert kalibr == Calibration(pinhole, "plumb_bob", (-0.2, 0.05, 0, 0))


def test_a_camera_of_a_chain_is_chosen_and_never_guessed(saved):
    chain = saved("".join(KALIBR_CAMERA.format(name=f"cam{n}", fx=500 + n) for n in (0, 1)))
    assert read_calibration(chain, "cam1").pinhole.fx == 501
    assert read_calibration(chain, image_topic="/cam1/image/compressed").pinhole.fx == 501
    with pytest.raises(InputError, match=r"cam0, cam1; set `input\.calibration_camera`"):
        read_calibration(chain, image_topic="/down/image")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("500, 0, 320, 0, 510, 240, 0, 0", "500, 0, 0, 0, 510, 0, 320, 240", "row by row"),
        ("plumb_bob", "equidistant", None),
        ("-0.2, 5e-2, 0, 0, 0", "-0,2, 0,05, 0, 0, 0", "not 7"),
        ("image_width", "widht", "`image_width` is missing"),
    ],
)
def test_a_doubtful_calibration_is_refused(old, new, words, saved):
    text = ROS_CAMERA.replace(old, new).replace("0, 0, 0]}", "0, 0, 0]}" if words else "0, 0, 1]}")
    with pytest.raises(InputError, match=words or "takes 4 coefficients, not 5"):
        read_calibration(saved(text))


@pytest.mark.parametrize(
    "lens",
    [
        ("plumb_bob", ()),
        ("plumb_bob", (-0.2, 0.05, 1.5e-5, 0.0, 0.01)),
        ("equidistant", (0.0, 0.0, 0.0, 0.0)),
        ("rational_polynomial", (0.1, 0.2, 0.0, 0.0, 0.3, 0.4, 0.5, 0.6)),
    ],
)
def test_a_calibration_survives_as_text(lens):
    calibration = Calibration(Pinhole(640, 480, 500.125, 510.5, 319.5, 241.25), *lens)
    text = calibration_text(calibration)
    assert text.startswith(f"640 480 500.125 510.5 319.5 241.25 {lens[0]}")
    assert parse_calibration(text) == calibration


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("640 480 500 510 320 240", "width height fx fy cx cy model"),
        ("640 480 500 510 320 plumb_bob 0 0 0 0", "width height fx fy cx cy model"),
        ("inf 480 500 510 320 240 none", "width height fx fy cx cy model"),
        ("640 480 500 510 320 240 plumb_bob 0.1 0.2", "takes 4 or 5 or 8 coefficients, not 2"),
        ("640 480 500 510 900 240 none", "cannot be that of a 640×480 camera"),
        ("640 480 nan 510 320 240 none", "finite numbers"),
    ],
)
def test_a_bad_calibration_text_is_refused_with_the_parameters(text, words):
    with pytest.raises(InputError, match=f"'input.camera_calibration'.*{words}"):
        load_settings(overrides={"input.camera_calibration": text})


def test_real_calibration_files(shared_data):
    folder = shared_data / "calibration"
    assert read_calibration(folder / "plumb-bob.yaml").pinhole.fy == pytest.approx(2136.1356)
    assert read_calibration(folder / "equidistant.yaml").model == "equidistant"
    assert read_calibration(folder / "kalibr-chain.yaml", "cam1").pinhole.cx == 379.999
    with pytest.raises(InputError, match="'equirefractive' is not supported"):
        read_calibration(folder / "equirefractive.yaml")
