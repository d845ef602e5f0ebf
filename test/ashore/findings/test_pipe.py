import numpy as np
import pytest
from support.mapped import pipe_bed, swept

from savor_ros.ashore.findings.lines import trace
from savor_ros.ashore.findings.profile import measure
from savor_ros.core.settings.export import ExportSettings
from savor_ros.onboard.pipe.sections import find_sections


def pipes_in(points):
    def within(low, high):
        return points[((points[:, :2] >= low) & (points[:, :2] < high)).all(axis=1)]

    sections = find_sections(points, np.full(2, -np.inf), np.full(2, np.inf))
    return [measure(line, within, ExportSettings()) for line in trace(sections)]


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
    assert 0.02 < errors.max() < pipe.fit_bounds[errors.argmax(), 1] < 3 * errors.max()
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
