"""The time series, and the IMU's preintegration on a motion that is known exactly."""

from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.geometry import invert, make_pose, pose_from_vector, pose_to_vector
from savor_ros.core.imu import GRAVITY, ImuBuffer
from savor_ros.core.measurements import ImuSample
from savor_ros.core.series import Series

UP, NUDGE, NO_BIAS = np.array([0.0, 0.0, 1.0]), 1e-3, np.zeros(3)
START, END = 1.013, 2.507


class Motion:
    """A seeded sway, with an IMU mounted askew on an arm."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self._rates, self._phases = random.uniform(0.5, 2, (2, 6))
        self.mount = pose_from_vector(random.normal(0, 0.5, 6))

    def base(self, time):
        return pose_from_vector(0.3 * np.sin(time * self._rates + self._phases))

    def velocity(self, time):
        return (self.base(time + NUDGE) - self.base(time - NUDGE))[:3, 3] / (2 * NUDGE)

    def buffer(self, edit=lambda sample: sample, rate=200):
        buffer = ImuBuffer()
        for time in np.arange(0.5, 3, 1 / rate):
            before, now, after = (self.base(time + k * NUDGE) @ self.mount for k in (-1, 0, 1))
            rates = pose_to_vector(invert(before) @ after)[3:] / (2 * NUDGE)
            force = ((before - 2 * now + after)[:3, 3] / NUDGE**2 + GRAVITY * UP) @ now[:3, :3]
            sample = ImuSample(round(time * 1e9), "imu", now[:3, :3], rates, force)
            buffer.add(edit(sample), self.mount)
        return buffer


@pytest.mark.parametrize("seed", range(3))
def test_preintegration_gives_the_motion_of_the_base(seed):
    motion, seconds = Motion(seed), END - START
    found = motion.buffer().preintegrate(START, END, NO_BIAS)
    first, last = motion.base(START), motion.base(END)
    velocity = motion.velocity(END) - motion.velocity(START) + GRAVITY * UP * seconds
    shift = (last - first)[:3, 3] - motion.velocity(START) * seconds + GRAVITY * UP * seconds**2 / 2
    np.testing.assert_allclose(found.rotation, (invert(first) @ last)[:3, :3], atol=2e-5)
    np.testing.assert_allclose(
        found.motion.reshape(2, 3), [velocity, shift] @ first[:3, :3], atol=3e-4
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_derivatives_of_a_preintegration_match_small_changes(seed):
    motion = Motion(seed)
    motion.mount = make_pose(motion.mount[:3, :3])  # the arm's share is left out of them
    buffer, bias = motion.buffer(), np.random.default_rng(seed).normal(0, 1e-4, 3)
    found = buffer.preintegrate(START, END, NO_BIAS)
    change = buffer.preintegrate(START, END, bias).motion - found.motion
    np.testing.assert_allclose(change, found.by_gyro_bias @ bias, atol=2e-6)
    in_imu = bias @ motion.mount[:3, :3]
    unbiased = motion.buffer(lambda one: replace(one, acceleration=one.acceleration - in_imu))
    change = unbiased.preintegrate(START, END, NO_BIAS).motion - found.motion
    np.testing.assert_allclose(change, found.by_accelerometer_bias @ bias, atol=1e-9)
    change = buffer.preintegrate(START + 0.01, END + 0.01, NO_BIAS).motion - found.motion
    assert np.linalg.norm(change / 0.01 - found.by_delay) < 0.15 * np.linalg.norm(found.by_delay)


def test_the_scatter_of_the_samples_gives_their_noise():
    random = np.random.default_rng(0)

    def noisy(sample):
        rates, force = random.normal(0, 0.01, 3), random.normal(0, 0.5, 3)
        rates, force = sample.angular_velocity + rates, sample.acceleration + force
        return replace(sample, angular_velocity=rates, acceleration=force)

    found = Motion(0).buffer(noisy).preintegrate(START, END, NO_BIAS)
    densities = found.gyro_noise, found.accelerometer_noise
    assert densities == pytest.approx(np.array([0.01, 0.5]) / np.sqrt(200), rel=0.1)


def test_an_imu_with_only_an_orientation_gives_turns_and_no_motion():
    motion = Motion(0)
    buffer = motion.buffer(lambda one: replace(one, angular_velocity=NO_BIAS, acceleration=NO_BIAS))
    found = buffer.preintegrate(START, END, NO_BIAS)
    true = (invert(motion.base(START)) @ motion.base(END))[:3, :3]
    np.testing.assert_allclose(found.rotation, true, atol=3e-3)
    assert np.isnan(found.motion).all()


def test_nothing_is_integrated_across_a_gap_or_beyond_the_samples():
    assert Motion(0).buffer(rate=1.5).turn(START, END) is None
    buffer = Motion(0).buffer()
    assert buffer.turn(START, 3.5) is None and buffer.turn(0.2, END) is None
    turns = buffer.turns(np.array([0.2, START, 2.9]), END - START)
    assert np.isnan(turns[[0, 2]]).all()
    np.testing.assert_allclose(turns[1], buffer.turn(START, END), atol=1e-4)


def test_a_series_keeps_its_newest_readings_and_starts_afresh_on_a_new_clock():
    series = Series(max_samples=100)
    for time in range(1000):
        series.add(time, [2.0 * time])
    assert series.times.tolist() == list(range(900, 1000))
    times, values = series.between(950.5, 952.25, max_gap=1.0, max_hold=0.0)
    assert times.tolist() == [950.5, 951, 952, 952.25] and (values[:, 0] == 2 * times).all()
    series.add(5.0, [1.0])
    assert series.times.tolist() == [5.0]
