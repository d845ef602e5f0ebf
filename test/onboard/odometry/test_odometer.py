from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.camera import Pinhole
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import make_pose
from savor_ros.core.measurements import Frame, Ping
from savor_ros.core.settings import Settings
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.odometry.motion_model import MotionModel
from savor_ros.onboard.odometry.odometer import MAX_WAITING_FRAMES, Odometer
from savor_ros.onboard.odometry.window.estimator import WindowEstimator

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


def test_a_numerical_breakdown_restarts_the_estimator_where_it_was(monkeypatch):
    odometer, start = Odometer(Settings()), make_pose(translation=(1.0, 2.0, 3.0))
    odometer.reset(start)
    odometer.add_frame(frame(100), MOUNT, now=0.0)
    odometer.step(np.inf)
    with monkeypatch.context() as patch:
        patch.setattr(WindowEstimator, "_predict", lambda *_: np.full((4, 4), np.nan))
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


def play(frames, until, preset="default", lags=(), ping_rate=20):
    """Frames at these times among steady pings. Gives the odometer, and when each estimate came."""
    odometer, given = Odometer(load_settings(preset)), []
    events = [(t + dict(lags).get(t, 0.0), frame(100 + t)) for t in frames]
    events += [(t, ping(100 + t)) for t in np.arange(0, until, 1 / ping_rate)]
    for now, item in sorted(events, key=lambda event: event[0]):
        if isinstance(item, Frame):
            odometer.add_frame(item, MOUNT, now)
        else:
            odometer.add(replace(item, ranges=item.ranges + now / 100), MOUNT)
        while estimate := odometer.step(now):
            given.append((now, estimate))
    return odometer, given


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["default", "paper", "altimeter", "fls"])
def test_poses_go_on_twice_a_second_while_images_stall(preset):
    frames = [*np.arange(0, 2, 0.1), *np.arange(5, 6, 0.1)]
    odometer, given = play(frames, until=9, preset=preset)
    arrivals, stamps = np.array([(now, one.time - 100) for now, one in given]).T
    assert stamps[-1] > 8.4 and np.diff(stamps).min() > 0.09 and np.diff(stamps).max() < 0.501
    in_stall = (stamps < 5) | (stamps > 6)  # an image may wait for its ranges as well
    assert (arrivals - stamps)[in_stall].max() < 0.55 and not odometer.counts
    assert np.diff(arrivals[(stamps > 2) & (stamps < 4.9)]).max() < 0.5
    stalled = [one for _, one in given if 2 < one.time - 100 < 4.9]
    assert len(stalled) == 7 and all(one.state is not TrackingState.TRACKING for one in stalled)
    assert "camera_silent" in [fault.code for fault in odometer.faults]


def test_a_long_stall_is_reported_once_and_from_the_last_image():
    odometer, _ = play(np.arange(0, 1, 0.1), until=5, preset="paper")
    (silent,) = [fault for fault in odometer.faults if fault.code == "camera_silent"]
    assert silent.start == pytest.approx(100.9)


@pytest.mark.slow
def test_the_stamps_in_a_stall_do_not_depend_on_when_the_other_sensors_speak():
    frames = [*np.arange(0, 2, 0.1), *np.arange(5, 6, 0.1)]
    often, seldom = (play(frames, until=6.05, ping_rate=rate)[1] for rate in (20, 1))
    assert [one.stamp_ns for _, one in often][:36] == [one.stamp_ns for _, one in seldom][:36]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frames", "lag"),
    [
        (np.arange(0, 10, 2.0), 0.0),
        (np.arange(0, 8, 0.1), 1.4),
        (np.delete(np.arange(16), 9) / 2, 0),
    ],
    ids=["stills", "late video", "one lost"],
)
def test_a_slow_or_late_camera_has_not_stalled(frames, lag):
    _, given = play(frames, until=frames[-1] + lag + 0.2, lags=dict.fromkeys(frames, lag))
    assert [one.time - 100 for _, one in given] == pytest.approx(frames)


def test_a_paused_recording_has_not_stalled():
    odometer, _ = play(np.arange(0, 2, 0.1), until=2)
    assert odometer.step(60.0) is None


@pytest.mark.slow
def test_images_that_come_after_their_time_was_bridged_are_counted():
    frames = np.arange(0, 4, 0.1)
    odometer, given = play(frames, until=5.05, lags=dict.fromkeys(frames[20:], 1.05))
    assert odometer.counts["frames too late"] == 8
    stamps = [one.time for _, one in given]
    assert (np.diff(stamps) > 0).all() and stamps[-1] == pytest.approx(103.9)


@pytest.mark.slow
def test_the_sigma_goes_on_growing_through_a_long_stall():
    _, given = play(np.arange(0, 1, 0.1), until=90, ping_rate=2)
    sigmas = np.sqrt([one.pose_covariance[0, 0] for _, one in given[9:]])
    assert (np.diff(sigmas) > 0).all() and sigmas[-1] > 80  # nothing has measured the speed
