"""`savor calibrate`, from a bag to the parameters that a replay takes."""

from dataclasses import replace

import numpy as np
import pytest
from support.rendering import recorded

from savor_ros.ashore.calibration.imu_alignment import align_imu
from savor_ros.ashore.calibration.result import rig_parameters
from savor_ros.ashore.calibration.stated_rig import StatedRig
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.replay.replay import replay
from savor_ros.cli.main import main
from savor_ros.core.calibration import parse_calibration
from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.geometry import invert, pose_from_vector, pose_to_vector, rotation_from_rpy
from savor_ros.core.imu import ImuBuffer
from savor_ros.core.measurements import ImuSample
from savor_ros.core.pose_buffer import PoseBuffer
from savor_ros.core.rig import QUANTITIES
from savor_ros.core.transforms import parse_mount
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario

SMALL = Scenario(seed=13, length=22, width=484, height=304, camera_rate=5, ping_rate=20, beams=128)
FAR_OFF = {
    "focal_error": -0.25,
    "mbes_mount_error": "0.05,0,0.05,6,-7,4",
    "camera_mount_error": "0,0,0,2,1,-2",
    "camera_clock_error": 0.5,
    "sensors": "camera,mbes,imu",
}


@pytest.mark.slow
def test_a_rig_far_off_is_found_and_a_replay_takes_the_file(tmp_path, capsys):
    scenario = replace(SMALL, **FAR_OFF)
    dive, bag, rig = Dive(scenario), recorded(scenario) / "bag", tmp_path / "rig.yaml"
    assert main(["calibrate", str(bag), "-o", str(rig), "--set", "cloud.density=900"]) == 0
    settings = load_settings(params_file=rig)
    found, true = parse_calibration(settings.input.camera_calibration), dive.rig.true_calibration
    assert found.pinhole.fx == pytest.approx(true.pinhole.fx, rel=0.01)
    assert settings.input.camera_time_offset == pytest.approx(-0.5, abs=0.02)
    assert settings.input.range_time_offset == pytest.approx(0, abs=0.03)
    assert settings.cloud.density == 900
    camera, sonar = (
        parse_mount("", getattr(settings.input, f"{s}_mount")) for s in ("camera", "mbes")
    )
    camera_error, sonar_error = (
        mount @ invert(dive.rig.true_mounts[sensor])
        for sensor, mount in (("camera", camera), ("mbes", sonar))
    )
    assert np.degrees(np.linalg.norm(pose_to_vector(camera_error)[3:])) < 1.5
    assert np.degrees(np.abs(pose_to_vector(sonar_error)[[3, 5]])).max() < 1.5
    # At one altitude the sonar's pitch trades against its place; where its swath falls is shown.
    below = dive.rig.true_mounts["mbes"] @ (0, 0, 0, 1) - (0, 0, SMALL.altitude, 0)
    assert np.linalg.norm((sonar_error - camera_error) @ below) < 0.06

    assert evaluate(replay(bag, settings).trajectory, dive.truth).ate_percent < 0.15
    printed = capsys.readouterr().out
    focal = next(line for line in printed.splitlines() if line.startswith("focal length"))
    assert float(focal.split()[-1]) == pytest.approx(true.pinhole.fx / 4, rel=0.05) and "±" in focal
    assert "To show it" in printed
    assert "data:image/png;base64" in rig.with_suffix(".html").read_text()


@pytest.mark.slow
def test_a_dive_with_no_motion_is_refused_and_nothing_is_written(tmp_path, capsys):
    bag = recorded(replace(SMALL, length=1)) / "bag"
    assert main(["calibrate", str(bag), "-o", str(tmp_path / "rig.yaml")]) == 2
    assert "too little motion" in capsys.readouterr().err
    assert not list(tmp_path.glob("rig.*"))


@pytest.mark.parametrize("name", ["rig.html", "."])
def test_an_output_that_cannot_hold_parameters_is_refused(tmp_path, capsys, name):
    assert main(["calibrate", "no-bag", "-o", str(tmp_path / name)]) == 2
    assert "name a file such as rig.yaml" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "distortion"),
    [
        ("plumb_bob", ()),
        ("plumb_bob", (-0.2, 0.05, 0.001, 0.0)),
        ("rational_polynomial", (0.3, 0.1, 0.0, 0.0, 0.0, 0.4, 0.1, 0.0)),
        ("equidistant", (0.02, 0.0, 0.0, 0.0)),
    ],
)
def test_corrections_survive_being_stated_in_the_cameras_own_model(model, distortion):
    random, pinhole = np.random.default_rng(0), Pinhole(640, 480, 600.0, 610.0, 322.0, 236.0)
    mounts = pose_from_vector(random.normal(size=(3, 6)))
    stated = StatedRig(
        Calibration(pinhole, model, distortion), pinhole, 0.0, 1.0, *mounts, np.zeros(3)
    )
    values = random.normal(0, 0.01, len(QUANTITIES))
    values[5:7] *= 0.1 * (model != "equidistant")  # a fisheye has no tangential terms
    found = stated.corrected(values)
    assert found.calibration.model == model
    np.testing.assert_allclose(stated.corrections_to(found), values, atol=1e-3)
    assert found.calibration.pinhole.fy / found.calibration.pinhole.fx == pytest.approx(610 / 600)


@pytest.mark.parametrize("pitch", [-90, -89.9999, 0, 37, 90])
def test_a_mount_is_written_faithfully_even_at_a_pitch_of_ninety_degrees(pitch):
    camera, mount = Calibration(Pinhole(64, 48, 60.0, 60.0, 32.0, 24.0)), np.eye(4)
    mount[:3, :3], mount[:3, 3] = rotation_from_rpy(np.radians([20, pitch, -130])), (1, -2, 0.5)
    stated = StatedRig(
        camera, camera.pinhole, 0.0, 1.0, *np.tile(np.eye(4), (3, 1, 1)), np.zeros(3)
    )
    values = rig_parameters(stated, replace(stated, base_from_sonar=mount), set())
    np.testing.assert_allclose(parse_mount("", values["input.mbes_mount"]), mount, atol=1e-5)
    assert "input.camera_mount" not in values


@pytest.mark.slow
def test_an_imu_mounted_sideways_and_stamped_late_is_aligned_and_a_true_one_is_not():
    dive = Dive(replace(SMALL, sensors="imu"))
    stamps = dive.path.stamps(5)
    track = PoseBuffer(stamps / 1e9, dive.pose_at(stamps))
    turn = pose_from_vector(np.r_[0, 0, 0, 0, 0, 1.5])
    wrong, right = ImuBuffer(), ImuBuffer(np.inf)
    for sample in dive.stream("imu"):
        assert isinstance(sample, ImuSample)
        wrong.add(replace(sample, stamp_ns=sample.stamp_ns + 400_000_000), turn)
        right.add(sample, np.eye(4))
    rotation, clock = align_imu(track, wrong)
    assert rotation == pytest.approx([0, 0, -1.5], abs=0.02)
    assert clock == pytest.approx(-0.4, abs=0.011)
    assert align_imu(track, right) is None
