"""The checks of a sonar's view, of clocks and of dropped frames."""

import numpy as np
from support import recordings

from savor_ros.onboard.sensors import health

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
