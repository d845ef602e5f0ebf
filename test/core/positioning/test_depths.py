"""Where a placed dive takes its depth from, and what is said of depths that disagree."""

import numpy as np
import pytest
from support.drifting import fixes, odometry, pressures, true_track

from savor_ros.core.faults.fault import Severity
from savor_ros.core.measurements import PressureSample
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.positioning.depths import DepthInputs
from savor_ros.core.positioning.fixes import FIX, PRESSURE
from savor_ros.core.positioning.placement import place
from savor_ros.core.positioning.pose_graph import PoseGraph
from savor_ros.core.settings import Settings
from savor_ros.onboard.navigation.pressure_log import PressureLog

ADVICE, WARNING = Severity.ADVICE, Severity.WARNING
NO_PRESSURE = np.empty(0, PRESSURE)


def dive(first_depth=20.0, descent=3.0, seconds=40):
    truth = true_track(seconds)
    truth.poses[:, 2, 3] = -np.linspace(first_depth, first_depth + descent, len(truth))
    return truth


def placed(truth, readings, deeper=0.0, altitudes=("usbl",), source="usbl"):
    """The worst error of depth, and the faults, with fixes that are so many metres too deep."""
    random, given = (
        np.random.default_rng(0),
        dict.fromkeys(("usbl", "navigation"), np.empty(0, FIX)),
    )
    noise, wild = (0.2, 0.1) if source == "usbl" else (0.01, 0.0)
    given[source] = fixes(truth, random, noise=noise, wild=wild)
    given[source]["depth"] += deeper
    track = odometry(truth, random)
    graph = PoseGraph(Chain.of(track, np.ones(len(track), bool)))
    graph.keep_level(True, Settings())
    placement = place(graph, *given.values(), DepthInputs(readings, altitudes=altitudes))
    error = np.abs(graph.track.positions - truth.positions)[:, 2].max()
    return error, {fault.code: fault.severity for fault in placement.faults}


@pytest.mark.parametrize(
    "deeper, altitudes, faults",
    [
        (0.3, ["usbl"], {}),
        (np.nan, [], {}),
        (26.0, ["usbl"], {"altitude_offset": ADVICE}),
        (-45.0, ["usbl"], {"altitude_offset": ADVICE}),
        (26.0, [], {"depth_disagrees": WARNING}),
        (1.5, ["usbl"], {"depth_disagrees": WARNING}),
    ],
    ids=["sound", "none", "ellipsoid", "above the sea", "of a file", "too small for the geoid"],
)
def test_the_pressure_gives_the_depth_and_an_offset_is_named(deeper, altitudes, faults):
    readings = pressures(truth := dive(), np.random.default_rng(1))
    readings["pressure"][9] += 3e4
    error, found = placed(truth, readings, deeper, altitudes)
    assert error < 0.05 and found == faults


@pytest.mark.parametrize(
    "first_depth, deeper, faults",
    [(2.0, np.nan, {"gauge_pressure": ADVICE}), (20.0, 0.0, {"gauge_by_fixes": WARNING})],
)
def test_gauge_pressure_shows_near_the_surface_or_against_the_fixes(first_depth, deeper, faults):
    truth = dive(first_depth, descent=8.0)
    error, found = placed(truth, pressures(truth, np.random.default_rng(1), surface=0.0), deeper)
    assert error < 0.05 and found == faults


def test_gauge_pressure_that_nothing_confirms_is_said_to_be_above_the_surface():
    readings = pressures(truth := dive(6.0), np.random.default_rng(1), surface=0.0)
    assert placed(truth, readings, np.nan)[1] == {"above_surface": WARNING}


@pytest.mark.parametrize(
    "source, deeper, altitudes, faults",
    [
        ("usbl", 0.0, [], {}),
        ("usbl", 0.0, ["usbl"], {"depth_unchecked": ADVICE}),
        ("navigation", 0.0, ["navigation"], {"depth_unchecked": WARNING}),
    ],
)
def test_without_pressure_the_fixes_give_the_depth(source, deeper, altitudes, faults):
    error, found = placed(dive(), NO_PRESSURE, deeper, altitudes, source)
    assert error < 0.3 and found == faults


@pytest.mark.parametrize("first_depth, descent", [(20.0, 3.0), (38.0, 20.0)])
def test_altitudes_that_reach_above_the_sea_give_no_depth_at_all(first_depth, descent):
    found = placed(dive(first_depth, descent), NO_PRESSURE, -45.0)[1]
    assert found == {"altitude_above_sea": WARNING, "no_depth": ADVICE}


@pytest.mark.parametrize("gain, faults", [(1.0, {}), (2.0, {"depth_disagrees": WARNING})])
def test_a_pressure_that_soon_ends_is_believed_only_if_the_fixes_agree(gain, faults):
    readings = pressures(truth := dive(seconds=100), np.random.default_rng(1))[:8]
    readings["pressure"] *= gain
    error, found = placed(truth, readings, altitudes=())
    assert error < 0.2 and found == faults


def test_the_log_keeps_the_median_reading_of_each_second():
    values = [1.0, 2.0, 900.0, 3.0, 4.0, 7.0, 6.0, 5.0, -900.0, 8.0, 0.0]
    samples = [PressureSample(index * 200_000_000, "", one) for index, one in enumerate(values)]
    records = PressureLog().add(samples, np.eye(4))
    assert records[["time", "pressure"]].tolist() == [(0.6, 3.0), (1.2, 6.0)]
