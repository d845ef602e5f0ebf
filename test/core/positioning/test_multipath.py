"""Stretches of fixes that lie to one side of the rest."""

import numpy as np
import pytest
from support.drifting import START, fixes, odometry, rms, true_track, wander

from savor_ros.core.faults.fault import Fault
from savor_ros.core.positioning.blunders import clock_offset, is_swapped
from savor_ros.core.positioning.bounds import bounds_95, doubts
from savor_ros.core.positioning.chain import Chain
from savor_ros.core.positioning.fixes import FIX
from savor_ros.core.positioning.placement import place
from savor_ros.core.positioning.pose_graph import PoseGraph
from savor_ros.core.positioning.source import USBL, Source


def dive(seed, seconds, stretch=(0, 0), offset=2.0, period=1.0):
    """The truth, the odometry's chain, and fixes that are off between those two times."""
    random = np.random.default_rng(seed)
    truth = true_track(seconds, heading=random.uniform(-np.pi, np.pi))
    usbl, bearing = fixes(truth, random, period, noise=0.25, wild=0.05), random.uniform(0, 7)
    is_off = (usbl["time"] >= START + stretch[0]) & (usbl["time"] < START + stretch[1])
    usbl["place"][is_off] += offset * np.array([np.cos(bearing), np.sin(bearing)])
    return truth, Chain.of(odometry(truth, random), np.ones(len(truth), bool)), usbl


def placed(truth, chain, usbl):
    """The graph, the faults as they are stored, and each node's error and bound."""
    graph = PoseGraph(chain)
    faults = [Fault.from_record(f.record()) for f in place(graph, usbl, np.empty(0, FIX)).faults]
    times, covariances = graph.covariances()
    errors = np.hypot(*(graph.track.at(times) - truth.at(times))[:, :2, 3].T)
    return graph, faults, errors, bounds_95((covariances + doubts(faults, times))[:, :3, :3])[:, 0]


@pytest.mark.parametrize(
    "wrong, named",
    [((30, 45), (30, 45)), ((0, 14), (0, 14)), ((15, 45), (0, 15))],
    ids=["the end", "the start", "the majority"],
)
@pytest.mark.parametrize("seed", range(2))
def test_a_stretch_is_named_and_the_bounds_hold_whichever_side_is_wrong(seed, wrong, named):
    _, (fault,), errors, bounds = placed(*dive(seed, 45, wrong))
    assert fault.code == "fixes_disagree" and fault.doubt == pytest.approx(2, abs=0.5)
    assert (fault.start - START, fault.end - START) == pytest.approx(named, abs=2)
    assert (errors < bounds).all()
    assert (errors.max() < 0.4) == (wrong == named)


def test_a_brief_stretch_widens_only_its_own_bounds():
    graph, (fault,), errors, bounds = placed(*dive(2, 160, (60, 80)))
    is_within = (graph.chain.times >= fault.start) & (graph.chain.times <= fault.end)
    assert bounds[is_within].min() > 2 and bounds[~is_within].max() < 0.4 and errors.max() < 0.3


def test_a_long_stretch_still_holds_the_shape_of_the_track():
    truth, chain, usbl = dive(3, 500, (300, 500), offset=4.0, period=4.0)
    graph, (fault,), _, _ = placed(truth, chain, usbl)
    assert fault.doubts_all and rms(graph.track, truth) < 0.25
    assert graph.sources[0].is_used[80:].mean() > 0.8 and graph.sources[0].is_rejected[80:].all()


def test_wild_and_wandering_fixes_have_no_such_stretch():
    for seed in range(6):
        _, chain, usbl = dive(seed, 120)
        usbl["place"] += wander(usbl["time"], np.random.default_rng(seed), 0.2 * seed, 40)
        assert not Source(USBL, chain, usbl).offset_stretches


def test_a_stretch_passes_for_no_blunder_and_hides_none():
    for seed in range(6):
        _, chain, usbl = dive(seed, 60, (42 + 2 * seed, 60), offset=2.0 + seed % 2)
        times, places = usbl["time"], usbl["place"]
        assert clock_offset(chain, USBL, times, places) == 0
        assert not is_swapped(chain, USBL, times, places, places[:, ::-1])
    _, chain, usbl = dive(0, 240, (170, 240))
    assert clock_offset(chain, USBL, usbl["time"] + 18, usbl["place"]) == pytest.approx(-18, abs=1)
