"""The autopilot's sensors, and their stamps."""

from collections import defaultdict

import numpy as np
import pytest
from support.autopilot import distance, frame, imu

from savor_ros.core.imu import GRAVITY
from savor_ros.core.measurements import ImuSample, Ping, PressureSample
from savor_ros.core.settings.autopilot import AutopilotSettings
from savor_ros.onboard.autopilot.clock import BootClock
from savor_ros.onboard.autopilot.link import FrameReader
from savor_ros.onboard.autopilot.sensors import MavlinkSensors
from savor_ros.onboard.sensors.checks.imu import ImuScreen

EPOCH_NS = 1_800_000_000 * 10**9


def readings(*frames, **settings):
    """Each frame arrives 0.1 s after the last."""
    sensors, reader = MavlinkSensors(AutopilotSettings(**settings), "base"), FrameReader()
    found = [
        sensors.take(message, EPOCH_NS + place * 10**8, message.get_srcComponent() == 1)
        for place, data in enumerate(frames)
        for message in reader.read(data)
    ]
    return [one for one in found if one is not None]


def test_the_imu_is_restated_in_ros_axes():
    pitch = 0.3  # nose up, heading north
    force_mg = round(1000 * np.sin(pitch)), 0, round(-1000 * np.cos(pitch))
    (sample,) = readings(imu(0, (0, pitch, 0), (0.1, 0.2, 0.3), force_mg))
    assert sample.world_from_imu[:, 0] == pytest.approx([0, np.cos(pitch), np.sin(pitch)], abs=1e-6)
    assert sample.world_from_imu[:, 1] == pytest.approx([-1, 0, 0], abs=1e-6)
    assert sample.world_from_imu @ sample.acceleration == pytest.approx([0, 0, GRAVITY], abs=0.01)
    assert sample.angular_velocity == pytest.approx([0.1, -0.2, -0.3])


def test_the_filters_guess_at_the_gyros_bias_is_taken_out_of_the_rates():
    (sample,) = readings(frame("ahrs", 0.01, 0.02, 0.03, 0, 0, 0, 0), imu(0, rates=(0.1, 0.2, 0.3)))
    assert sample.angular_velocity == pytest.approx([0.09, -0.18, -0.27])


def test_px4s_force_is_in_si_units():
    force = frame("highres_imu", 0, 1, 2, -9, *10 * [0], 63)
    (sample,) = readings(force + frame("attitude", *7 * [0]))
    assert sample.acceleration.tolist() == [1, -2, 9]


def test_an_imu_that_is_repeated_not_finite_or_has_no_recent_force_is_left_out():
    bare = [frame("attitude", 300 + 100 * n, *6 * [0]) for n in range(20)]
    found = readings(imu(0), imu(0), imu(200, (np.nan, 0, 0)), *bare)
    assert [(one.stamp_ns - EPOCH_NS) // 10**8 for one in found] == [0, *range(3, 12)]


def test_the_pressure_is_that_of_the_water_and_not_of_the_hull():
    frames = [
        frame(f"scaled_pressure{suffix}", 0, hectopascals, 0, 0)
        for suffix, hectopascals in (("", 990), ("2", 2000), ("3", 0))
    ]
    assert [one.pressure for one in readings(*frames)] == [200_000]
    assert readings(*frames, pressure_sensor=3) == []


def test_a_range_counts_only_if_it_is_downward_clear_and_within_its_limits():
    cases = (300, 0, 25), (300, 90, 25), (300, 20, 25), (5000, 0, 25), (0, 0, 25), (300, 90, 0)
    found = readings(*(distance(100 * n, *case) for n, case in enumerate(cases)))
    np.testing.assert_equal([one.ranges[0] for one in found], [3, 3, np.nan, np.nan, np.nan])


def test_the_rangefinders_own_messages_replace_the_autopilots_copies():
    copies = [distance(100 * n, 400) for n in range(1, 25)]
    found = readings(distance(0, 300, source=(1, 194)), *copies)
    assert [one.ranges[0] for one in found] == [3] + 5 * [4]


@pytest.mark.parametrize("seed", range(3))
def test_stamps_keep_the_autopilots_spacing_through_jitter_a_stall_and_drift(seed):
    random, clock = np.random.default_rng(seed), BootClock()
    true = np.arange(0, 60, 0.02)
    arrivals = true + 0.001 + random.exponential(0.01, len(true))
    arrivals[1000] += 2.0
    stamps = [
        clock.stamp_ns(round((300 + at * 1.0002) * 1e9), EPOCH_NS + round(arrival * 1e9)) - EPOCH_NS
        for at, arrival in zip(true, np.maximum.accumulate(arrivals), strict=True)
    ]
    settled = np.array(stamps[500:]) / 1e9
    assert np.abs(settled - true[500:]).max() < 0.004
    assert np.abs(np.diff(settled) - 0.02).max() < 1e-4


@pytest.mark.parametrize("step", [-3600, 3600])
def test_stamps_follow_a_step_of_our_clock_at_once(step):
    clock = BootClock()
    clock.stamp_ns(0, EPOCH_NS)
    arrival_ns = EPOCH_NS + step * 10**9
    assert clock.stamp_ns(20_000_000, arrival_ns) == arrival_ns and not clock.reboots


def test_a_real_log_gives_an_upright_imu_and_the_outside_pressure(shared_data):
    data = (shared_data / "raw/ardusub-2023-04-18.tlog").read_bytes()[:400_000]
    reader, found, offsets = FrameReader(), defaultdict(list), []
    sensors, screen, place = MavlinkSensors(AutopilotSettings(), "base"), ImuScreen(False), 0
    while place + 300 < len(data):  # each record is a time in microseconds, and then a frame
        arrival_ns = 1000 * int.from_bytes(data[place : place + 8], "big")
        end = place + 8 + data[place + 9] + (12 if data[place + 8] == 0xFD else 8)
        for message in reader.read(data[place + 8 : end]):
            if reading := sensors.take(message, arrival_ns, message.get_srcComponent() == 1):
                found[type(reading)].append(reading)
                if message.get_type() == "ATTITUDE":
                    offsets.append(reading.stamp_ns - message.time_boot_ms * 10**6)
        place = end
    assert len(found[ImuSample]) > 800 and reader.bytes_skipped and len(found[Ping]) > 100
    assert np.percentile(np.abs(np.diff(offsets)), 99) < 0.001e9  # the link's jitter is gone
    assert all(screen.admit(one, np.eye(4)) is one for one in found[ImuSample])
    assert screen.faults() == []
    assert np.median([one.pressure for one in found[PressureSample]]) == pytest.approx(
        103_270, abs=50
    )
