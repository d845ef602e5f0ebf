import cv2
import numpy as np
import pytest

from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.evaluation.consistency import BOUND_95, motion_errors
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.camera import Calibration, Pinhole
from savor_ros.core.measurements import Ping
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.onboard.sensors.preprocessor import Preprocessor

UNAIDED = {"input.imu_topic": "none", "input.pressure_topic": "none"}


def surveyed(shared_data, name, preset="default", overrides=None):
    directory = shared_data / "surveys" / name
    result = replay(directory / "bag", load_settings(preset, overrides=overrides or {}))
    return result.estimates, evaluate(result.trajectory, read_tum(directory / "truth.tum"))


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("number", range(1, 6))
def test_real_seabed_photographs_give_their_geotagged_track(shared_data, number, preset):
    _, result = surveyed(shared_data, f"seabed-{number}", preset)
    assert result.ate.rmse <= 0.12
    assert result.start_to_end_ratio == pytest.approx(1, abs=0.12)


def test_an_uncalibrated_port_is_corrected_and_reported(shared_data):
    estimates, _ = surveyed(shared_data, "seabed-1")
    assert estimates[-1].lens == pytest.approx(0.25, abs=0.05)
    assert "calibrate the camera under water" in estimates[-1].note


def test_a_survey_from_another_renderer(shared_data):
    assert surveyed(shared_data, "pipeline-rendered")[1].ate.rmse <= 0.015
    assert surveyed(shared_data, "pipeline-rendered", "paper")[1].ate_percent <= 1.5


def test_a_hand_held_camera_with_one_row_of_ranges(shared_data):
    estimates, result = surveyed(shared_data, "tum-fr1-xyz")
    assert result.ate.rmse <= 0.016
    assert result.scale == pytest.approx(1, abs=0.05)  # 0.966 to 1.003, by the processor's rounding
    assert np.mean([estimate.state.value == "tracking" for estimate in estimates]) >= 0.95


@pytest.mark.parametrize(("preset", "repeats"), [("default", 1), ("default", 3), ("paper", 1)])
def test_open_water_is_never_tracked(shared_data, preset, repeats):
    paths = sorted((shared_data / "images" / "open-water").glob("*.jpg"))
    settings, mount, states = load_settings(preset), np.diag([1.0, -1.0, -1.0, 1.0]), set()
    lens = Calibration(Pinhole(1360, 1024, 1200.0, 1200.0, 680.0, 512.0))
    preprocessor, odometer = Preprocessor(settings.camera, lens), Odometer(settings)
    for index, path in enumerate(path for path in paths for _ in range(repeats)):
        stamp_ns, image = 10**9 + index * 2 * 10**8, cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        odometer.add(Ping(stamp_ns, "sonar", np.array([[0.0, 0.0, 1.0]]), np.array([3.0])), mount)
        odometer.add_frame(preprocessor.process(stamp_ns, "camera", image, False)[0], mount, 0.0)
        states.add(odometer.step(np.inf).state.value)
    assert states == {"initialising"}


@pytest.mark.parametrize(("name", "limit"), [("pipeline-mud", 0.3), ("pipeline-night", 0.08)])
def test_mud_and_lamplight_from_another_renderer(shared_data, name, limit):
    assert surveyed(shared_data, name, overrides=UNAIDED)[1].ate_percent <= limit


def test_every_step_between_real_stills_of_mud_is_measured(shared_data):
    estimates, result = surveyed(shared_data, "haltbrekken")
    assert all(estimate.state.value == "tracking" for estimate in estimates[1:])
    assert result.ate.rmse <= 0.1 and result.scale == pytest.approx(1, abs=0.02)
    truth = read_tum(shared_data / "surveys/haltbrekken/truth.tum")
    assert 0.85 <= np.mean(motion_errors(estimates, truth) < BOUND_95) <= 0.99
