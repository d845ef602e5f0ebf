import numpy as np
import pytest
from support.mapped import pipe_bed, swept

from savor_ros.ashore.findings.lines import trace
from savor_ros.ashore.findings.pipes import measure_all
from savor_ros.core.settings.export import ExportSettings
from savor_ros.onboard.pipe.sections import find_sections


def pipes_in(points):
    def within(low, high):
        return points[((points[:, :2] >= low) & (points[:, :2] < high)).all(axis=1)]

    sections = find_sections(points, np.full(2, -np.inf), np.full(2, np.inf))
    return measure_all(trace(sections), within, ExportSettings())


def stretches(pipe):
    """The kind of each, and the x of its ends."""
    return [
        (s.kind, *np.sort(np.interp([s.start, s.end], pipe.distance, pipe.centre[:, 0])))
        for s in pipe.stretches
    ]


@pytest.mark.parametrize(("diameter", "heading_deg"), [(0.3, 0), (0.3, 45), (0.6, 90), (1.0, 150)])
def test_a_resting_pipe_is_measured_at_any_heading(diameter, heading_deg):
    def route(x, y):
        return y * np.cos(np.radians(heading_deg)) - (x - 3) * np.sin(np.radians(heading_deg))

    (pipe,) = pipes_in(swept(pipe_bed(diameter, route), 6, 6))
    assert pipe.diameter == pytest.approx(diameter, rel=0.03)
    assert route(*pipe.centre.T[:2]) == pytest.approx(0, abs=0.03)
    assert np.nanmedian(pipe.centre[:, 2:] - pipe.bed) == pytest.approx(diameter / 2, abs=0.015)
    assert pipe.distance[-1] > 5
    assert not pipe.stretches


def test_a_bend_is_followed():
    def route(x, y):
        return np.hypot(x - 5, y + 7) - 8

    (pipe,) = pipes_in(swept(pipe_bed(0.5, route)))
    assert route(*pipe.centre.T[:2]) == pytest.approx(0, abs=0.03)
    assert pipe.distance[-1] == pytest.approx(16 * np.arcsin(5 / 8), abs=1)


def test_a_free_span_is_found_with_its_ends_and_its_gap():
    bed = pipe_bed(0.4, lift=lambda x: 0.15 * np.clip((1.5 - abs(x - 5)) / 0.7, 0, 1))
    (pipe,) = pipes_in(swept(bed))
    assert stretches(pipe) == [
        ("free span", pytest.approx(3.5, abs=0.4), pytest.approx(6.5, abs=0.4))
    ]
    assert pipe.stretches[0].height == pytest.approx(0.15, abs=0.02)


def test_a_burial_is_bridged_and_listed():
    bed = pipe_bed(0.5, lift=lambda x: -0.7 * np.clip((3.5 - abs(x - 8)) / 2.1, 0, 1))
    (pipe,) = pipes_in(swept(bed, length=16))
    assert stretches(pipe) == [("buried", pytest.approx(6, abs=0.4), pytest.approx(10, abs=0.4))]
    assert pipe.centre[:, 2] == pytest.approx(-4.75, abs=0.04)


def test_the_bounds_of_a_buried_pipe_widen_enough_to_hold_its_bend():
    flat = pipe_bed(0.5, lift=lambda x: -0.7 * np.clip((3.5 - abs(x - 10)) / 2.1, 0, 1))
    (pipe,) = pipes_in(swept(lambda x, y: flat(x, y) + 0.005 * (x - 10) ** 2, length=20, width=3))
    errors = np.abs(pipe.centre[:, 2] + 4.75 - 0.005 * (pipe.centre[:, 0] - 10) ** 2)
    assert errors.max() < 0.02 < pipe.fit_bounds[:, 1].max() < 0.1
    assert (errors < pipe.fit_bounds[:, 1]).all()
    assert pipe.fit_bounds[pipe.is_bare].max() < 0.04


def test_a_mattress_is_neither_a_span_nor_a_burial():
    def bed(x, y):
        draped = -4.85 + 0.6 * np.exp(-((y / 0.8) ** 2))
        return np.where((abs(x - 5) < 1.5) & (abs(y) < 1.6), draped, pipe_bed(0.6)(x, y))

    (pipe,) = pipes_in(swept(bed))
    assert stretches(pipe) == [
        ("covered", pytest.approx(3.5, abs=0.4), pytest.approx(6.5, abs=0.4))
    ]
    assert pipe.diameter == pytest.approx(0.6, rel=0.03)


def test_two_pipes_side_by_side_stay_two():
    def bed(x, y):
        return np.maximum(pipe_bed(0.4)(x, y - 1.2), pipe_bed(0.8)(x, y + 1))

    diameters = sorted(pipe.diameter for pipe in pipes_in(swept(bed, length=7)))
    assert diameters == pytest.approx([0.4, 0.8], rel=0.03)


def scour(x):
    return 0.3 * np.clip((2 - abs(x - 4)) / 0.5, 0, 1)


def arch(radius, aside, axis_z):
    """The top of a cylinder, which is far below the bed beyond its sides."""
    return np.where(abs(aside) < radius, axis_z + np.sqrt(abs(radius**2 - aside**2)), -99)


def sounded(bed, beam_sigma, length=8):
    """Returns from beams that point straight down, each the mean height over its footprint."""
    offsets = np.linspace(-2.5, 2.5, 11)
    weights = np.exp(-(offsets**2) / 2) / np.exp(-(offsets**2) / 2).sum()
    return swept(lambda x, y: weights @ [bed(x, y + beam_sigma * at) for at in offsets], length, 3)


BESIDE_A_SPAN = {
    "piggyback": lambda x, y: arch(0.1, y - 0.4, -4.7),
    "piggyback on top": lambda x, y: arch(0.08, y, -4.32),
    "piggyback on each side": lambda x, y: arch(0.1, abs(y) - 0.4, -4.7),
    "twin": lambda x, y: arch(0.3, y + 0.75, -4.7),
    "berm": lambda x, y: np.where(y > 0.3, -4.7 - 0.3 * abs(y - 1), -99),
    "boulders": lambda x, y: arch(0.4, np.hypot(x % 1.5 - 0.75, y - 0.7), -5.1),
}


@pytest.mark.parametrize("name", BESIDE_A_SPAN)
def test_what_lies_beside_a_span_is_not_taken_for_the_bed(name):
    def bed(x, y):
        return np.maximum(pipe_bed(0.6, lift=scour)(x, y), BESIDE_A_SPAN[name](x, y))

    pipes = pipes_in(swept(bed, length=8, width=4))
    (pipe,) = (one for one in pipes if abs(one.centre[:, 1]).max() < 0.05)
    assert pipe.diameter == pytest.approx(0.6, rel=0.04)
    assert stretches(pipe) == [("free span", pytest.approx(2, abs=0.3), pytest.approx(6, abs=0.3))]
    assert pipe.stretches[0].height == pytest.approx(0.3, abs=0.03)


def test_a_pipe_on_a_cross_slope_rests():
    def bed(x, y):
        return np.maximum(-5 + 0.35 * y, arch(0.3, y, -4.7))

    (pipe,) = pipes_in(swept(bed, length=5, width=3))
    assert set(pipe.states) == {"resting"}
    assert pipe.gap == pytest.approx(0, abs=0.025)


@pytest.mark.parametrize("slope", [0.04, 0.12, 0.35])
def test_a_pipe_that_dips_under_a_level_bed_is_buried_where_its_top_goes_under(slope):
    def top(x):
        return -5 + np.clip(slope * (abs(x - 11) - 3), -0.3, 0.3)

    def bed(x, y):
        return np.maximum(-5, arch(0.2, y, top(x) - 0.2))

    (pipe,) = pipes_in(swept(bed, length=22, width=2))
    x, is_seen = pipe.centre[:, 0], np.array(pipe.evidence) == "seen"
    assert stretches(pipe) == [("buried", pytest.approx(8, abs=0.4), pytest.approx(14, abs=0.4))]
    assert pipe.top[is_seen, 2] == pytest.approx(top(x[is_seen]), abs=0.02)
    assert is_seen[top(x) > -4.9].all() and not is_seen[top(x) < -5].any()
    assert (pipe.top[top(x) < -5.02, 2] < -4.99).all()


def test_a_pipe_that_goes_under_for_good_ends_in_a_burial_to_review():
    (pipe,) = pipes_in(swept(pipe_bed(0.4, lift=lambda x: -0.2 * np.clip(x - 4, 0, 4)), width=3))
    ((kind, start, _),) = stretches(pipe)
    assert (kind, start) == ("buried", pytest.approx(6, abs=0.3))
    assert pipe.stretches[0].needs_review


def test_the_end_of_a_pipe_in_the_open_is_for_review():
    (pipe,) = pipes_in(swept(lambda x, y: np.where(x > 5, -5, pipe_bed(0.4)(x, y)), 8, 2))
    assert stretches(pipe) == [("uncertain", pytest.approx(5, abs=0.5), pytest.approx(5, abs=0.3))]


def test_two_lengths_in_line_with_bare_seabed_between_are_not_one_buried_pipe():
    def bed(x, y):
        return np.where(abs(x - 5) < 1.5, -5, pipe_bed(0.4)(x, y))

    (pipe,) = pipes_in(swept(bed, width=2))
    assert [(one.kind, one.needs_review) for one in pipe.stretches] == [("uncertain", True)]
    assert set(np.array(pipe.states)[abs(pipe.centre[:, 0] - 5) < 1.2]) == {"uncertain"}


def test_a_stretch_that_stands_as_high_but_is_not_round_is_for_review():
    def bed(x, y):
        return np.where(abs(x - 6) < 2, -5 + 0.4 * (abs(y) < 0.3), pipe_bed(0.4)(x, y))

    (pipe,) = pipes_in(swept(bed, length=12, width=2))
    assert stretches(pipe) == [("uncertain", pytest.approx(4, abs=0.3), pytest.approx(8, abs=0.3))]


def test_a_gap_in_the_pings_is_listed_for_review_and_a_span_across_a_short_one_stays_whole():
    points = swept(pipe_bed(0.4, lift=scour), length=13, width=2)
    (pipe,) = pipes_in(points[(abs(points[:, 0] - 4) > 0.4) & (abs(points[:, 0] - 9) > 1.3)])
    assert stretches(pipe) == [
        ("free span", pytest.approx(2, abs=0.3), pytest.approx(6, abs=0.3)),
        ("uncertain", pytest.approx(7.7, abs=0.3), pytest.approx(10.3, abs=0.3)),
    ]
    assert [one.needs_review for one in pipe.stretches] == [False, True]


def test_a_gap_too_near_the_limit_to_judge_is_for_review():
    (pipe,) = pipes_in(swept(pipe_bed(0.4, lift=lambda x: scour(x) / 3.1), length=8, width=2))
    assert [one.needs_review for one in pipe.stretches] == [True]


def test_wide_beams_neither_thin_a_pipe_nor_lift_it_off_the_bed():
    (pipe,) = pipes_in(sounded(pipe_bed(0.6), beam_sigma=0.074))  # 2° from 5 m
    assert pipe.diameter == pytest.approx(0.6, rel=0.04)
    assert not pipe.stretches


@pytest.mark.parametrize("angle_deg", [35, 90])
def test_two_pipes_that_cross_each_list_the_crossing(angle_deg):
    def bed(x, y):
        aside = y * np.cos(np.radians(angle_deg)) - (x - 4) * np.sin(np.radians(angle_deg))
        return np.maximum(pipe_bed(0.5)(x, y), arch(0.2, aside, -4.2))

    upper, lower = sorted(pipes_in(swept(bed, length=8, width=5)), key=lambda one: one.diameter)
    assert [kind for kind, *_ in stretches(lower)] == ["crossing"]
    for pipe, way in ((upper, "over"), (lower, "under")):
        (crossing,) = (one for one in pipe.stretches if one.kind == "crossing")
        middle = pipe.at(np.array((crossing.start + crossing.end) / 2), pipe.centre)
        assert middle[:2] == pytest.approx((4, 0), abs=0.2)
        assert crossing.height == pytest.approx(0.1, abs=0.03)
        assert crossing.remark.startswith(f"passes {way} pipe") and not crossing.needs_review


NOT_PIPES = {
    "plain": lambda x, y: 0.1 * x,
    "sand waves": lambda x, y: 0.1 * np.sin(2 * np.pi * y),
    "berm": lambda x, y: np.clip(0.8 - 0.8 * abs(y), 0, 0.5),
    "ridge of earth": lambda x, y: 0.35 * np.exp(-0.5 * (y / 0.2) ** 2),
    "kerb": lambda x, y: 0.5 * (abs(y) < 0.25),
    "ledge": lambda x, y: 0.6 * (y > 0),
    "boulders": lambda x, y: np.sqrt(np.maximum(0.16 - (x % 1.2 - 0.6) ** 2 - y**2, 0)),
}


@pytest.mark.parametrize("name", NOT_PIPES)
def test_where_there_is_no_pipe_none_is_found(name):
    assert pipes_in(swept(NOT_PIPES[name], length=6, width=4)) == []
