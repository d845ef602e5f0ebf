"""The overview and the patches of the seabed, and the caption."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.faults.fault import Fault, Severity
from savor_ros.onboard.mapping.overview import LEVEL_PATCHES, Overview, Patchwork
from savor_ros.onboard.ros.displays.caption import caption
from savor_ros.store.increment import Increment

TRACKING = Estimate(
    0, TrackingState.TRACKING, np.eye(4), np.eye(6) * 0.03, np.zeros(6), np.eye(6), altitude=5.04
)


def strip(number):
    x, y = np.mgrid[0:0.5:0.02, 0:1:0.02].reshape(2, -1)
    points = np.column_stack([x + 0.5 * number, y, 0 * x + 0.001])
    return Increment(0, points, np.full(points.shape, number % 256, np.uint8), 0.02)


def test_a_long_dive_stays_covered_by_few_patches_and_the_newest_are_finest():
    patchwork = Patchwork(400)
    for number in range(600):
        patchwork.add(strip(number))
    patches = patchwork.patches()
    assert len(patches) <= 3 * LEVEL_PATCHES and max(len(p.points) for p in patches) <= 400
    assert patches[0].spacing > 3 * patches[-1].spacing
    assert (patches[-1].colours == 599 % 256).all()

    ground = np.concatenate([strip(number).points[::7] for number in range(600)])
    spacings = np.concatenate([np.full(len(p.points), p.spacing) for p in patches])
    tree = cKDTree(np.concatenate([patch.points for patch in patches]))
    distances, nearest = tree.query(ground, p=np.inf)
    assert (distances < 0.8 * spacings[nearest]).all()


def test_the_caption_gives_the_state_or_says_that_there_is_none():
    assert caption(TRACKING, 0.1, []) == ("tracking, altitude 5.0 m, sigma 0.30 m", Severity.ADVICE)
    lost = replace(TRACKING, state=TrackingState.LOST, altitude=np.nan)
    assert caption(lost, 0.1, []) == ("lost, sigma 0.30 m", Severity.ERROR)
    assert caption(TRACKING, 7.0, []) == ("no pose for 7 s", Severity.ERROR)
    assert caption(None, 1e6, []) == ("no pose yet", Severity.WARNING)


def test_the_caption_gives_the_worst_fault_in_a_few_lines_of_ascii():
    mild, bad = Fault("mild", Severity.ADVICE, "a"), Fault("bad", Severity.WARNING, "3° µ " * 99)
    text, severity = caption(TRACKING, 0.1, [mild, bad, bad.but(code="later")])
    assert severity is Severity.WARNING and text.isascii()
    assert len(text.splitlines()) == 4 and text.splitlines()[1].startswith("[bad] 3 deg")


def test_the_overview_is_bounded_and_even():
    overview = Overview(5000)
    for index in range(100):
        points = np.full((2000, 3), index, np.float32)
        overview.add(Increment(index, points, points.astype(np.uint8), 0.01))
        assert len(overview.cloud()[0]) <= 5000
    points, colours = overview.cloud()
    assert (points == colours).all()
    assert np.histogram(points[:, 0], 4)[0] == pytest.approx(len(points) / 4, rel=0.15)
    assert len(points) > 3500


def test_the_overview_is_thinned_at_once_by_a_lower_limit_and_grows_to_a_higher_one():
    overview = Overview(10_000)
    for number in range(8):
        overview.add(strip(number))
    overview.set_limit(500)
    points = overview.cloud()[0]
    assert 300 < len(points) <= 500 and np.ptp(points[:, 0]) > 3.8
    overview.set_limit(5000)
    for number in range(8, 16):
        overview.add(strip(number))
    assert 3000 < len(overview.cloud()[0]) <= 5000
