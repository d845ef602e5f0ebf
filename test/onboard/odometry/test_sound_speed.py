"""A speed of sound that the operator corrects during a dive."""

import numpy as np
import pytest
from support.simulated import PIPELINE, prepared

from savor_ros.core.settings import Settings
from savor_ros.core.sound_speed import at_sound_speed
from savor_ros.onboard.odometry.odometer import Odometer
from savor_ros.simulation.dive import Dive

pytestmark = pytest.mark.slow


def test_an_error_that_the_odometry_has_found_is_not_corrected_twice():
    dive, odometer, estimates, change = Dive(PIPELINE), Odometer(Settings()), [], 60
    for sensor, item in prepared(PIPELINE):
        if sensor == "camera":
            odometer.add_frame(item, dive.rig.mounts[sensor], item.time)
        elif sensor == "mbes":
            ratio = 0.98 if len(estimates) < change else 1.0
            odometer.add(at_sound_speed(item, ratio), dive.rig.mounts[sensor])
        while estimate := odometer.step(item.time):
            estimates.append(estimate)
            if len(estimates) == change:
                assert estimate.rig.value("sound_speed") == pytest.approx(0.02, abs=0.005)
                odometer.forget_sound_speed()
    ends = estimates[change - 1], estimates[-1]
    measured = np.linalg.norm(np.subtract(*(end.odom_from_base[:3, 3] for end in ends)))
    true = np.linalg.norm(np.subtract(*(dive.pose_at(end.stamp_ns)[:3, 3] for end in ends)))
    assert measured == pytest.approx(true, rel=0.005)
