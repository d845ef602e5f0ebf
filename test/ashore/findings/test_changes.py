import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates

from savor_ros.ashore.findings.changes import changes_of
from savor_ros.ashore.findings.patches import DiveSurface, as_places, as_points
from savor_ros.ashore.findings.profile import Pipe, Stretch
from savor_ros.ashore.findings.registration import Registration, register

LENGTH = 28
CENTRES = (np.arange(-32, 33, 4) + 1j * np.arange(-8, 9, 4)[:, None]).ravel()


def dive(
    spans=(), bow=0.0, sag=0.0, seed=0, true=lambda p: p, own=lambda p: p, tide=0.0, **options
):
    """A pipe along the true x. `true` takes the dive's places there, and `own` back."""
    relief = gaussian_filter(np.random.default_rng(seed).normal(0, 0.6, (800, 200)), 3)
    length, error = options.get("length", LENGTH), options.get("error", lambda x: 0)

    def scour(x):
        return sum((0.3 * np.clip(np.minimum(x - a, b - x) / 0.3, 0, 1) for a, b in spans), 0 * x)

    def ground(points):
        place = true(as_places(points))
        x, y = place.real, place.imag - error(place.real)
        z = map_coordinates(relief, [10 * x + 300, 10 * y + 100], order=1) * options.get(
            "relief", 1
        )
        z += tide + 0.004 * x * bool(tide) - scour(x) * np.exp(-((y / 2.5) ** 4))
        z[(abs(y) > 5) | (x < 0) | (x > length)] = np.nan
        return np.dstack([z, z * np.nan]).astype(np.float32)

    x = np.arange(0, length, 0.25)
    hump = np.cos(np.pi * np.clip((x - 14) / 8, -0.5, 0.5)) ** 2
    level = tide + 0.004 * x * bool(tide)
    places = own(x + 1j * (bow * hump + error(x)))
    centre = np.column_stack([as_points(places), level + 0.25 - sag * hump])
    stretches = [Stretch("free span", a, b, 0.3) for a, b in spans]
    bed = np.column_stack([level - scour(x)] * 2)
    return DiveSurface(ground, [Pipe(0.5, x, centre, bed, x, [], stretches, np.ones(len(x), bool))])


def compared(now, before):
    registration = register(now, before, CENTRES, 1, 0)
    return changes_of(now.pipes[0], (now, before), registration)


def compared_in_one_frame(now, before):
    """For two dives with no error of their tracks, whose registration is known."""
    turns, planes = np.ones(len(CENTRES), complex), np.zeros((len(CENTRES), 3))
    return changes_of(now.pipes[0], (now, before), Registration(CENTRES, CENTRES, turns, planes))


@pytest.mark.slow
def test_a_dive_flown_the_other_way_with_drift_and_tide_is_registered():
    def true(place):
        return 28 - place - 0.0006j * place**2

    def own(place):
        return (np.sqrt(1 + 0.0024j * (28 - place)) - 1) / 0.0012j

    now, before = dive([(10, 16)]), dive(true=true, own=own, tide=1.3)
    registration = register(now, before, CENTRES, 1, 0)
    places = np.arange(3, 26, 2) + 1j * np.array([[-4.5], [0], [4.5]])
    assert abs(registration.earlier(places)[0] - own(places)).max() < 0.06
    difference = registration.difference(now, before, np.array([[5 + 2j, 13 + 1j, 22 - 3j, 9j]]))
    assert difference[0] == pytest.approx([0, -0.29, 0, np.nan], abs=0.02, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("other", [{"seed": 1}, {"relief": 0}])
def test_another_seabed_or_a_flat_one_is_not_registered(other):
    assert register(dive(length=10), dive(length=10, **other), CENTRES, 1, 0) is None


def test_spans_that_are_new_longer_shorter_or_gone_are_told_from_one_that_stayed():
    before = dive([(1, 3), (5, 9), (11, 13), (15, 17)])
    now = dive([(1, 4), (5, 7), (15.1, 17.2), (22, 25)])
    changes, _ = compared_in_one_frame(now, before)
    assert [(one.kind, one.length_before, one.length_now) for one in changes] == [
        ("span longer", 2, 3),
        ("span shorter", 4, 2),
        ("span gone", 2, 0),
        ("span new", 0, 3),
    ]


def test_a_span_is_not_gone_where_the_pipe_is_now_uncertain():
    now = dive(length=12)
    now.pipes[0].stretches.append(Stretch("uncertain", 3, 9, 0.0, 0.0))
    changes, is_compared = compared_in_one_frame(now, dive([(4, 8)], length=12))
    assert changes == [] and not is_compared[12:37].any()


@pytest.mark.slow
def test_two_spans_that_lost_their_support_are_one_longer_span():
    now, before = dive([(2, 9)], length=14), dive([(2, 5.2), (5.8, 9)], length=14)
    (change,), _ = compared(now, before)
    assert (change.kind, change.length_now) == ("span longer", 7)


@pytest.mark.slow
def test_a_span_where_the_earlier_dive_did_not_go_is_not_new():
    changes, is_compared = compared(dive([(21, 25)]), dive(length=18))
    assert changes == []
    assert is_compared[4:70].all() and not is_compared[73:].any()


def test_a_pipe_that_bowed_and_sank_has_moved():
    (change,), _ = compared_in_one_frame(dive(bow=0.4, sag=0.2, length=20), dive(length=20))
    assert change.kind == "pipe moved"
    assert (change.start + change.end) / 2 == pytest.approx(14, abs=0.3)
    assert (change.moved_right, change.moved_up) == pytest.approx((-0.4, -0.2), abs=0.03)


@pytest.mark.slow
def test_a_jump_of_the_track_that_takes_the_seabed_along_is_no_move():
    now = dive(error=lambda x: 0.3 * (abs(x - 10) < 1.5), length=20)
    assert compared(now, dive(length=20))[0] == []
