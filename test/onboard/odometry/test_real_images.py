"""The odometry on outside recordings. `benchmarks.estimator` replays all of them."""

import cv2
import numpy as np
import pytest
from support.simulated import states, track

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.evaluation.consistency import BOUND_95, motion_errors
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.geometry import invert, pose_to_vector
from savor_ros.core.measurements import Ping
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.sensors.preprocessor import Preprocessor

pytestmark = pytest.mark.slow

UNAIDED = {"input.imu_topic": "none", "input.pressure_topic": "none"}


def surveyed(shared_data, name, preset="default", overrides=None):
    """The estimates of a replay, their evaluation, and the true track."""
    directory = shared_data / "surveys" / name
    result = replay(directory / "bag", load_settings(preset, overrides=overrides))
    truth = read_tum(directory / "truth.tum")
    return result.estimates, evaluate(result.trajectory, truth), truth


@pytest.fixture(scope="module")
def photographs(shared_data):
    return {preset: surveyed(shared_data, "seabed-1", preset) for preset in ("default", "paper")}


def test_real_seabed_photographs_give_their_geotagged_track(photographs):
    for _, result, _ in photographs.values():
        assert result.ate.rmse <= 0.12
        assert result.start_to_end_ratio == pytest.approx(1, abs=0.12)


def test_an_uncalibrated_port_is_corrected_and_reported(photographs):
    last = photographs["default"][0][-1]
    assert last.lens == pytest.approx(0.25, abs=0.05)
    assert "calibrate the camera under water" in last.note


def test_a_survey_from_another_renderer(shared_data):
    assert surveyed(shared_data, "pipeline-rendered")[1].ate.rmse <= 0.015


def test_lamplight_from_another_renderer(shared_data):
    assert surveyed(shared_data, "pipeline-night", overrides=UNAIDED)[1].ate_percent <= 0.08


def test_each_step_of_a_hand_held_camera_with_one_row_of_ranges_is_measured(shared_data):
    """Rounding decides which features are tracked, and moves the ATE between 8 and 13 mm. The
    medians over the steps, which are 33 mm long, move by less than a tenth either way."""
    estimates, _, truth = surveyed(shared_data, "tum-fr1-xyz")
    assert states(estimates).count("t") >= 0.95 * len(estimates)
    found = track(estimates)
    steps, true_steps = (invert(at[:-1]) @ at[1:] for at in (found.poses, truth.at(found.times)))
    errors = pose_to_vector(invert(true_steps) @ steps)
    assert np.median(np.linalg.norm(errors[:, :3], axis=1)) < 0.007
    assert np.degrees(np.median(np.linalg.norm(errors[:, 3:], axis=1))) < 0.45
    lengths, true_lengths = (np.linalg.norm(one[:, :3, 3], axis=1) for one in (steps, true_steps))
    assert np.median(lengths / true_lengths) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("preset", "repeats"), [("default", 1), ("default", 3), ("paper", 1)])
def test_open_water_is_never_tracked(shared_data, preset, repeats):
    paths = sorted((shared_data / "images" / "open-water").glob("*.jpg"))
    settings, mount, seen = load_settings(preset), np.diag([1.0, -1.0, -1.0, 1.0]), set()
    lens = Calibration(Pinhole(1360, 1024, 1200.0, 1200.0, 680.0, 512.0))
    preprocessor, odometer = Preprocessor(settings.camera, lens), Odometer(settings)
    for index, path in enumerate(path for path in paths for _ in range(repeats)):
        stamp_ns, image = 10**9 + index * 2 * 10**8, cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        odometer.add(Ping(stamp_ns, "sonar", np.array([[0.0, 0.0, 1.0]]), np.array([3.0])), mount)
        odometer.add_frame(preprocessor.process(stamp_ns, "camera", image, False)[0], mount, 0.0)
        seen.add(odometer.step(np.inf).state.value)
    assert seen == {"initialising"}


def test_every_step_between_real_stills_of_mud_is_measured(shared_data):
    estimates, result, truth = surveyed(shared_data, "haltbrekken")
    assert all(estimate.state.value == "tracking" for estimate in estimates[1:])
    assert result.ate.rmse <= 0.1 and result.scale == pytest.approx(1, abs=0.02)
    assert 0.85 <= np.mean(motion_errors(estimates, truth) < BOUND_95) <= 0.99
