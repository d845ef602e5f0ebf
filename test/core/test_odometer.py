import numpy as np
import pytest

from savor_ros.core.camera import Pinhole
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import make_pose
from savor_ros.core.measurements import Frame, Ping
from savor_ros.core.odometer import MAX_WAITING_FRAMES, Odometer
from savor_ros.core.settings import Settings
from savor_ros.core.settings.odometry import OdometrySettings
from savor_ros.core.tracking.motion_model import MotionModel
from savor_ros.core.window.estimator import WindowEstimator

MOUNT = np.eye(4)


def frame(time):
    blank = np.full((48, 64), 128, np.uint8)
    return Frame(round(time * 1e9), "camera", blank, Pinhole(64, 48, 50.0, 50.0, 32.0, 24.0))


def ping(time):
    return Ping(round(time * 1e9), "mbes", np.array([[0.0, 0.0, 1.0]]), np.array([3.0]))


def test_a_frame_waits_for_the_pings_of_its_interval():
    odometer = Odometer(Settings())
    odometer.add(ping(99.5), MOUNT)
    odometer.add_frame(frame(100), MOUNT, now=0.0)
    assert odometer.step(0.1) is None
    odometer.add(ping(99.95), MOUNT)
    assert odometer.step(0.1).time == 100


def test_a_frame_waits_no_longer_than_the_limit():
    odometer = Odometer(Settings())
    odometer.add_frame(frame(100), MOUNT, now=0.0)
    assert odometer.step(0.49) is None
    assert odometer.step(0.5).time == 100


def test_overload_drops_the_oldest_frames_and_counts_them():
    odometer = Odometer(Settings())
    for index in range(MAX_WAITING_FRAMES + 5):
        odometer.add_frame(frame(100 + index), MOUNT, now=0.0)
    assert odometer.counts["frames dropped"] == 5
    assert odometer.step(np.inf).time == 105


def test_a_late_frame_is_dropped_and_a_new_clock_carries_on_from_the_last_pose():
    odometer, start = Odometer(Settings()), make_pose(translation=(1.0, 2.0, 3.0))
    odometer.reset(start)
    given = []
    for time in (100, 99.9, 50):
        odometer.add_frame(frame(time), MOUNT, now=0.0)
        given += filter(None, [odometer.step(np.inf)])
    assert [estimate.time for estimate in given] == [100, 50]
    assert odometer.counts == {"frames out of order": 1, "time jumps": 1}
    np.testing.assert_allclose(given[1].odom_from_base, start)


def test_coasting_holds_the_velocity_grows_the_covariance_and_ends_in_lost():
    model = MotionModel(max_coast=3.0)
    assert model.coast(0, "").state is TrackingState.INITIALISING
    model.advance(10**9, make_pose(translation=(0.7, 0, 0)), 1e-6 * np.eye(6))
    blind = [model.coast(second * 10**9, "dark") for second in range(2, 7)]
    assert [estimate.state.value for estimate in blind] == ["coasting"] * 3 + ["lost"] * 2
    assert blind[-1].odom_from_base[0, 3] == pytest.approx(0.7 * 6, rel=0.05)
    assert (np.diff([estimate.pose_covariance[0, 0] for estimate in blind]) > 0.01).all()


def test_coasting_on_noisier_aids_states_a_wider_covariance():
    def variances(**noise):
        settings = Settings(odometry=OdometrySettings(**noise))
        model = WindowEstimator(settings)._motion_model
        model.advance(10**9, np.eye(4), np.zeros((6, 6)))
        return model.coast(2 * 10**9, "dark", np.eye(3), 0.0).pose_covariance.diagonal()[[2, 5]]

    assert variances(gyro_noise=0.01, depth_noise=0.3) == pytest.approx([0.3**2, 0.04**2])
    assert variances(gyro_noise=1e-5, depth_noise=0.001) == pytest.approx(variances())


def test_a_numerical_breakdown_restarts_the_estimator_where_it_was(monkeypatch):
    odometer, start = Odometer(Settings()), make_pose(translation=(1.0, 2.0, 3.0))
    odometer.reset(start)
    odometer.add_frame(frame(100), MOUNT, now=0.0)
    odometer.step(np.inf)
    with monkeypatch.context() as patch:
        patch.setattr(MotionModel, "predict", lambda *_: np.full((4, 4), np.nan))
        odometer.add_frame(frame(101), MOUNT, now=0.0)
        assert odometer.step(np.inf) is None
    odometer.add_frame(frame(102), MOUNT, now=0.0)
    np.testing.assert_allclose(odometer.step(np.inf).odom_from_base, start)
    assert odometer.counts == {"estimator restarts": 1}


def test_a_clock_that_steps_forward_does_not_move_the_vehicle():
    model = MotionModel(max_coast=3.0)
    model.coast(0, "")
    model.advance(10**9, make_pose(translation=(0.7, 0, 0)), 1e-6 * np.eye(6))
    assert model.coast(10**18, "dark").odom_from_base[0, 3] == pytest.approx(0.7)
