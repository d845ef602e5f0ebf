from collections import Counter

import numpy as np

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.onboard.navigation.schedule import Schedule, VisualEstimate

SECOND = 10**9


def sight(stamp_ns):
    motion = np.eye(4), np.eye(6), np.zeros(6), np.eye(6)
    return VisualEstimate(Estimate(stamp_ns, TrackingState.TRACKING, *motion), np.eye(4), None)


def drained(schedule, final=False):
    return [due for _ in range(500) if (due := schedule.next(final))]


def test_a_leap_of_years_is_not_filled_with_poses():
    schedule, leap = Schedule(Counter()), 10**8 * SECOND
    for stamp_ns in (0, SECOND, leap, leap + SECOND):
        schedule.hear(stamp_ns)
    schedule.add(sight(leap + SECOND))
    stamps = [stamp_ns for stamp_ns, _ in drained(schedule, final=True)]
    assert stamps == [*range(0, SECOND + 1, SECOND // 5), leap + SECOND]


def test_a_camera_that_starts_late_and_lags_is_waited_for():
    schedule, due = Schedule(Counter()), []
    for stamp_ns in range(0, 30 * SECOND, SECOND // 10):
        schedule.hear(stamp_ns)
        if stamp_ns >= 15 * SECOND:
            schedule.add(sight(stamp_ns - 2 * SECOND))
        due += drained(schedule)
    assert np.all(np.diff([stamp_ns for stamp_ns, _ in due]) > 0)
    assert {seen is None for stamp_ns, seen in due if stamp_ns > 15 * SECOND} == {False}


def test_an_instant_between_slow_readings_rests_on_the_next_one_too():
    schedule, count = Schedule(Counter()), 0
    for stamp_ns in range(0, 20 * SECOND, SECOND):
        schedule.hear(stamp_ns)
        while due := schedule.next(False):
            count += 1
            assert schedule.horizon_ns > due[0] and schedule.horizon_ns % SECOND == 0
    assert count > 80
