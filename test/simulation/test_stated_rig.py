"""Errors of the stated rig change what TF, CameraInfo and the stamps say, and nothing else."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.cli.main import main
from savor_ros.core.rig import QUANTITIES, Lens
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.flaws import Flaws
from savor_ros.simulation.rig import Rig
from savor_ros.simulation.scenario import Scenario

TINY = Scenario(length=0.5, width=160, height=100, beams=32, sensors="camera,mbes,imu")


def undistorted(calibration, pixels):
    lens = calibration.pinhole.matrix, np.array(calibration.distortion)
    stop = cv2.TERM_CRITERIA_COUNT, 50, 0
    return cv2.undistortPointsIter(pixels[:, None], *lens, None, None, stop)[:, 0]


@pytest.mark.slow
def test_a_misstated_rig_leaves_the_images_and_the_ranges_as_they_are():
    plain, flawed = Dive(TINY), Dive(replace(TINY, flaws="rig"))
    assert flawed.rig.calibration != plain.rig.calibration
    assert [p.jpeg for p in flawed.stream("camera")] == [p.jpeg for p in plain.stream("camera")]
    for one, other in zip(flawed.stream("mbes"), plain.stream("mbes"), strict=True):
        assert one.stamp_ns == other.stamp_ns
        assert np.array_equal(one.points, other.points)


@pytest.mark.slow
def test_the_bag_states_the_errors_and_the_truth_records_them(tmp_path):
    options = "--length 0.5 --width 160 --height 100 --focal-error 0.02 --k1-error 0.01"
    options += " --principal-y-error -0.01 --camera-clock-error 0.07"
    assert (
        main(["simulate", str(tmp_path), *options.split(), "--mbes-mount-error=-0.1,0,0,0,0,90"])
        == 0
    )
    with Bag(tmp_path / "bag") as bag:
        info, image, tf = (
            next(bag.messages([topic]))[2]
            for topic in ("/camera/camera_info", "/camera/image_raw/compressed", "/tf_static")
        )
    focal = 80 / np.tan(np.radians(59.3 / 2))
    assert info.k[[0, 4, 2, 5]] == pytest.approx(
        [1.02 * focal, 1.02 * focal, 80.14, 49 - 0.01 * focal]
    )
    assert info.d[0] == pytest.approx(-0.10)
    assert stamp_ns(info.header) == stamp_ns(image.header)
    first_pose = read_tum(tmp_path / "truth.tum").times[0]
    assert stamp_ns(image.header) / 1e9 - first_pose == pytest.approx(0.07, abs=1e-6)
    mbes = next(link.transform for link in tf.transforms if link.child_frame_id == "mbes")
    turn = Rotation.from_quat([getattr(mbes.rotation, part) for part in "xyzw"])
    assert mbes.translation.x == pytest.approx(0.8)
    assert turn.apply([[1, 0, 0], [0, 0, 1]]) == pytest.approx(np.array([[0, 1, 0], [0, 0, -1]]))
    truth = json.loads((tmp_path / "truth.json").read_text())
    assert truth["flaws"]["mbes_mount_error"] == [-0.1, 0, 0, 0, 0, 90]
    found = [
        truth["corrections"][name] for name in ("sonar_x", "sonar_yaw", "sonar_clock", "imu_clock")
    ]
    assert found == pytest.approx([0.1, -np.pi / 2, 0.07, 0.07])


def test_a_perfect_rig_needs_no_correction():
    assert Rig(Scenario()).corrections == pytest.approx(
        {one.name: 0 for one in QUANTITIES}, abs=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_corrected_mounts_stand_to_the_camera_as_the_true_ones_do(seed):
    rig = Rig(Scenario(seed=seed, flaws="rig", camera_error_deg=4))
    for sensor, name, columns in (("mbes", "sonar", 4), ("imu", "imu", 3)):
        turn = [rig.corrections[f"{name}_{axis}"] for axis in ("roll", "pitch", "yaw")]
        found = rig.mounts[sensor].copy()
        found[:3, :3] = Rotation.from_rotvec(turn).as_matrix() @ found[:3, :3]
        found[:3, 3] += [rig.corrections.get(f"{name}_{axis}", 0) for axis in "xyz"]
        true = np.linalg.solve(rig.base_from_camera, Rig(Scenario()).mounts[sensor])
        assert np.linalg.solve(rig.mounts["camera"], found)[:, :columns] == pytest.approx(
            true[:, :columns]
        )


@pytest.mark.parametrize("seed", range(3))
def test_the_stated_calibration_with_its_corrections_is_the_true_one(seed):
    rig, true = Rig(Scenario(seed=seed, flaws="rig")), Rig(Scenario()).calibration
    pixels = np.random.default_rng(0).uniform(0, (1935, 1215), (500, 2))
    corrections = [rig.corrections[one.name] for one in QUANTITIES[:8]]
    lens = Lens(*np.add(corrections, (0, 0, 0, *rig.calibration.distortion)))
    seen = rig.calibration.pinhole.rays(pixels)[:, :2]
    assert lens.distort(undistorted(true, pixels)) == pytest.approx(seen, abs=1e-5)


def test_a_focal_length_stated_too_long_shrinks_the_frame():
    assert Rig(Scenario(focal_error=0.02)).corrections["focal_length"] == pytest.approx(
        1 / 1.02 - 1, abs=1e-4
    )


@pytest.mark.parametrize("late", [-0.25, 0.07])
def test_stamps_have_the_offset_and_jitter_asked_for(late):
    dive = Dive(Scenario(length=70, camera_clock_error=late, stamp_jitter=0.003))
    errors = (dive.image_stamps_ns - dive.path.stamps(10)) / 1e9
    assert (errors.mean(), errors.std()) == pytest.approx((late, 0.003), abs=3e-4)


@pytest.mark.parametrize("late", [-0.25, 0.25])
def test_wild_jitter_keeps_the_order_and_no_image_arrives_before_it_is_taken(late):
    dive = Dive(replace(TINY, camera_clock_error=late, stamp_jitter=0.1, camera_rate=30))
    events = list(dive.events())
    images = [event for event in events if event.sensor == "camera"]
    assert np.diff([event.data.stamp_ns for event in images]).min() > 0
    assert np.diff([event.arrival_ns for event in events]).min() >= 0
    assert ([event.arrival_ns for event in images] >= dive.path.stamps(30)).all()


def test_the_draw_has_the_spread_of_a_tape_and_an_option_replaces_its_part():
    draws = [Flaws.of(Scenario(seed=seed, flaws="rig")) for seed in range(600)]
    sigmas = {"focal_error": 0.015, "principal_x_error": 0.005, "principal_y_error": 0.005}
    sigmas |= {"k1_error": 0.015, "camera_clock_error": 0.07}
    sigmas |= dict.fromkeys(("camera_mount_error", "mbes_mount_error"), [0.03] * 3 + [1] * 3)
    for name, sigma in sigmas.items():
        rms = np.sqrt(np.mean(np.square([getattr(draw, name) for draw in draws]), axis=0))
        assert rms == pytest.approx(sigma, rel=0.12)
    chosen = Flaws.of(
        Scenario(seed=7, flaws="rig", focal_error=0.1, mbes_mount_error="0,0,0,0,0,0")
    )
    assert chosen == replace(draws[7], focal_error=0.1, mbes_mount_error=(0,) * 6)
