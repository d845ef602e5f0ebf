import numpy as np
import pytest

from savor_ros.core.measurements import Ping
from savor_ros.core.settings.mbes import MbesSettings
from savor_ros.onboard.sensors.denoiser import Denoiser, Row


def fan(time, angles, ranges, frequency=0.0):
    directions = np.column_stack([np.zeros(len(angles)), np.sin(angles), np.cos(angles)])
    return Ping(round(time * 1e9), "mbes", directions, np.array(ranges, float), frequency)


def level_bed(time, swath_deg=100.0, depth=5.0, frequency=0.0):
    angles = np.radians(np.linspace(-swath_deg / 2, swath_deg / 2, 64))
    return fan(time, angles, depth / np.cos(angles), frequency)


def denoise(pings):
    denoiser = Denoiser(MbesSettings())
    given = [out for ping in pings for out in denoiser.add(ping, 0.0)]
    return given + denoiser.flush(np.inf)


def recorded(path):
    with np.load(path) as data:
        columns = [data[name] for name in ("time", "angle", "range", "frequency")]
    return [fan(*(column[i] for column in columns)) for i in np.argsort(columns[0])]


def test_a_spike_is_replaced_and_a_level_bed_is_left_alone():
    pings = [level_bed(i / 45) for i in range(5)]
    pings[2].ranges[[0, 30]] = 1.0
    for ping in denoise(pings):
        np.testing.assert_allclose(ping.ranges, level_bed(0).ranges)


@pytest.mark.parametrize("modes", [[(100, 0.0), (90, 0.0)], [(100, 4e5), (100, 7e5)]])
def test_alternating_modes_are_filtered_apart_and_merged_in_time_order(modes):
    pings = [
        level_bed(i / 45, modes[i % 2][0], 5.0 + i % 2, frequency=modes[i % 2][1]) for i in range(9)
    ]
    given = denoise(pings)
    assert [ping.stamp_ns for ping in given] == [ping.stamp_ns for ping in pings]
    for ping, original in zip(given, pings, strict=True):
        np.testing.assert_allclose(ping.ranges, original.ranges)


@pytest.mark.parametrize("missing", [np.nan, 0.0, np.inf, -1.0])
def test_a_missing_beam_stays_missing_and_moves_no_neighbour(missing):
    pings = [level_bed(i / 45) for i in range(3)]
    pings[1].ranges[10:20] = missing
    expected = level_bed(0).ranges
    expected[10:20] = np.nan
    np.testing.assert_allclose(denoise(pings)[1].ranges, expected)


def test_dropped_and_shuffled_beams_give_the_same_points_as_kept_ones():
    random = np.random.default_rng(1)
    kept, dropped = [], []
    for i in range(6):
        ping = level_bed(i / 45)
        ping.ranges[:] += random.normal(0, 0.02, 64)
        hits = random.permutation(64)[:58]
        dropped.append(Ping(ping.stamp_ns, "mbes", ping.directions[hits], ping.ranges[hits]))
        ping.ranges[np.setdiff1d(np.arange(64), hits)] = np.nan
        kept.append(ping)
    for a, b in zip(denoise(kept), denoise(dropped), strict=True):
        np.testing.assert_allclose(np.sort(a.points, axis=0), np.sort(b.points, axis=0))


def test_an_altimeter_is_filtered_in_time_only_when_its_pings_are_close():
    ranges = [2.0, 2.0, 9.0, 2.0, 2.0]
    fast = denoise([fan(i / 10, [0.0], [value]) for i, value in enumerate(ranges)])
    slow = denoise([fan(i, [0.0], [value]) for i, value in enumerate(ranges)])
    assert [ping.ranges[0] for ping in fast] == [2.0] * 5
    assert [ping.ranges[0] for ping in slow] == ranges


def test_a_ping_waits_a_bounded_time_for_its_successor():
    denoiser = Denoiser(MbesSettings(max_gap=0.25))
    assert len(denoiser.add(level_bed(0.0), 10.0)) == 1
    assert denoiser.add(level_bed(0.1), 10.1) == []
    assert denoiser.flush(10.3) == []
    assert len(denoiser.flush(10.4)) == 1


def test_doubled_and_overtaken_pings_are_counted_and_a_new_clock_starts_afresh():
    denoiser = Denoiser(MbesSettings())
    times = [5.0, 5.1, 5.1, 5.3, 5.2, 5.05, 0.0]
    given = [out for time in times for out in denoiser.add(level_bed(time), 0.0)]
    assert [ping.time for ping in given] == [5.0, 5.1, 5.2, 5.3, 0.0]
    assert denoiser.counts == {"pings doubled": 1, "pings out of order": 1, "time jumps": 1}


def test_spikes_in_real_pings_are_removed_and_other_beams_barely_move(shared_data):
    pings = recorded(shared_data / "multibeam" / "r2sonic-2026.npz")
    original = np.array([ping.ranges for ping in pings])
    random = np.random.default_rng(0)
    spiked = random.random(original.shape) < 0.05
    for ping, beams in zip(pings, spiked, strict=True):
        ping.ranges[beams] *= random.choice([0.3, 0.6, 0.8, 1.3, 1.8], beams.sum())
    moved = np.abs(np.array([ping.ranges for ping in denoise(pings)]) - original)
    assert np.mean(moved[spiked] <= 0.02 * original[spiked]) >= 0.99
    assert np.median(moved[~spiked]) < 0.01


def test_real_multifrequency_pings_split_by_frequency(shared_data):
    paths = sorted((shared_data / "multibeam").glob("em2042-multifrequency-*.npz"))
    assert paths
    for path in paths:
        pings = recorded(path)
        rows = [Row.of(ping) for ping in pings]
        together = {
            (a.ping.frequency, b.ping.frequency)
            for a in rows
            for b in rows
            if a.shares_waterfall(b)
        }
        assert together == {(ping.frequency, ping.frequency) for ping in pings}
        for ping, original in zip(denoise(pings), pings, strict=True):
            assert np.array_equal(np.isnan(ping.ranges), np.isnan(original.ranges))
