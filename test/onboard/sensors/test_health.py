"""The checks of a sonar's view, of clocks and of dropped frames."""

import numpy as np
import pytest
from support import recordings

from savor_ros.onboard.sensors import health
from savor_ros.onboard.sensors.checks.clocks import CameraClocks

SECOND = 10**9


def test_a_sonar_ahead_of_the_view_is_no_fault():
    rig = recordings.dive().rig
    camera, mount = rig.calibration.pinhole, rig.mounts["camera"]
    swath = np.column_stack([np.full(50, 3.5), np.linspace(-5, 5, 50), np.full(50, -5.0)])
    assert health.share_in_view(swath, mount, camera) == 0
    assert health.out_of_view(swath, mount, camera, "camera") is None


def test_the_clock_watch_sees_through_one_late_message():
    watch = health.ClockWatch()
    for step in range(9):
        watch.saw("camera", (100 + step) * SECOND, step)
        watch.saw("sonar", (137 + step) * SECOND, step + (20 if step == 4 else 0))
    assert watch.offset("sonar", "camera") == 37
    assert "add -37.00 to" in health.different_clocks("/camera", "/sonar", 37)
    assert health.different_clocks("/camera", "/sonar", 0.4) is None
    assert "odometry.max_wait" in health.different_clocks("/camera", "/sonar", -2, max_wait=0.5)
    assert health.different_clocks("/camera", "/sonar", -2, max_wait=3) is None


def test_sim_time_must_agree_with_the_clock_topic():
    old, now = 1000 * SECOND, 9000 * SECOND
    assert "use_sim_time:=true" in health.sim_time(False, True, old, now)
    assert "nothing publishes /clock" in health.sim_time(True, False, old, 0)
    assert health.sim_time(True, True, old, old) is None
    assert health.sim_time(False, False, old, now) is None


def test_one_dropped_frame_is_not_falling_behind():
    assert health.falling_behind(1, 5) is None
    assert "10 of 30 frames" in health.falling_behind(10, 20)


@pytest.mark.parametrize(
    "ahead, delay, offsets",  # how far each stamp is ahead of its arrival, and what that shows
    [
        ({"camera": -1.4, "sonar": 0, "imu": 0, "node": 0}, 1.4, (0, 0)),
        ({"camera": -1.4, "sonar": 0, "imu": 0, "node": 9e6}, 1.4, (0, 0)),
        ({"camera": -1.4, "sonar": 0, "imu": 18, "node": 0}, 1.4, (0, 18)),
        ({"camera": 0, "sonar": 2, "imu": 2, "node": 0}, 0, (2, 2)),
        ({"camera": 0, "sonar": 0, "imu": 2, "node": 9e6}, 0, (0, 2)),
        ({"camera": -37, "sonar": 0, "imu": 0, "node": 0}, 0, (37, 37)),
        ({"camera": 2, "sonar": 0, "imu": 0, "node": 0}, 0, (-2, -2)),
        ({"camera": -3, "sonar": -3, "imu": -3, "node": 0}, 0, (0, 0)),
    ],
)
def test_late_images_are_told_from_another_clock(ahead, delay, offsets):
    clocks = CameraClocks()
    for now in range(100, 105):
        stamps_ns = {name: round((now + lead) * 1e9) for name, lead in ahead.items()}
        for sensor in "sonar", "imu":
            clocks.add(sensor, stamps_ns[sensor], now)
        clocks.add_image(stamps_ns["camera"], now, stamps_ns["node"])
    found = clocks.delay, clocks.offset("sonar"), clocks.offset("imu")
    assert found == pytest.approx((delay, *offsets), abs=1e-6)
