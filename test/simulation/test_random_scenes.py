import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.findings_score import Corridor, ListedEvent, ListedPipe, score
from savor_ros.cli.main import main
from savor_ros.core.errors import InputError
from savor_ros.simulation.pipe_truth import true_pipes
from savor_ros.simulation.random_scenes import random_scenario
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.scene import build_scene

DOWN = np.array([0.0, 0.0, -1.0])


def uppermost(scene, places):
    above = places - 4 * DOWN
    return above[:, 2] - scene.cast(above, np.tile(DOWN, (len(places), 1)))


def test_a_ray_stops_at_the_first_boulder_or_berm_in_its_way():
    ground, random = build_scene(random_scenario(2)).ground, np.random.default_rng(0)
    starts = random.uniform((0, -1, -8), (30, 1, -7), (3000, 3)).T
    angles = random.uniform(-1, 1, 3000)
    directions = np.stack([0 * angles, np.sin(angles), -np.cos(angles)])
    ranges = ground.sight(starts, directions).ranges
    steps = np.arange(0, 14, 0.01)[:, None]
    x, y, z = starts[:, None] + steps * directions[:, None]
    first = steps[(z <= ground.height(x, y)).argmax(axis=0), 0]
    # A ray may skip a corner that it clips for less than one stride.
    assert (np.abs(ranges - first) < 0.015).mean() > 0.998


@pytest.mark.parametrize("seed", [2, 3, 9])
def test_the_truth_is_what_a_plumb_line_finds(seed):
    scene = build_scene(scenario := random_scenario(seed))
    (pipe,) = true_pipes(scene, scenario.length)
    hidden = np.zeros(len(pipe.distance), bool)
    for start, end, *_ in [*pipe.burials, *pipe.mattresses]:
        hidden |= (pipe.distance >= start) & (pipe.distance <= end)
    over = uppermost(scene, pipe.centre_line) - pipe.centre_line[:, 2] - pipe.diameter / 2
    assert ((over > 0.001) != hidden).sum() <= 4
    for start, end, gap in pipe.spans:
        under = pipe.centre_line[(pipe.distance >= start) & (pipe.distance <= end)]
        assert scene.distance(under + DOWN * (pipe.diameter / 2 + gap)).min() < 0.01
    assert pipe.spans or pipe.burials


@pytest.mark.parametrize(
    ("angle", "offset", "role"), [(50, 0, "crossing"), (0, 2, "twin"), (0, 0, "piggyback")]
)
def test_only_a_pipe_at_an_angle_crosses(angle, offset, role):
    scenario = Scenario(length=30, mattresses=False, second_pipe_diameter=0.3)
    scenario = replace(scenario, second_pipe_angle_deg=angle, second_pipe_offset=offset)
    first, second = true_pipes(build_scene(scenario), 30)
    x = np.interp(first.crossings, first.distance, first.centre_line[:, 0])
    assert (second.role, len(second.crossings)) == (role, len(x))
    assert x == pytest.approx([10] if angle else [], abs=0.1)


def test_the_command_draws_the_scene_of_its_seed_and_writes_its_truth(tmp_path):
    options = ["--scene", "random", "--seed", "7", "--sensors", "pressure"]
    assert main(["simulate", str(tmp_path), *options]) == 0
    truth = json.loads((tmp_path / "truth.json").read_text())
    assert Scenario(**truth["scenario"]) == replace(random_scenario(7), sensors="pressure")
    assert [pipe["role"] for pipe in truth["pipes"]] == ["main", "crossing"]
    assert len(truth["pipes"][0]["burials"]) == len(truth["pipe"]["burials"]) > 0


@pytest.mark.parametrize("options", [{"spans": 1}, {"path": "wall"}, {"length": 375}])
def test_options_that_a_random_layout_cannot_have_are_refused(options):
    with pytest.raises(InputError, match="random"):
        Scenario(**{"layout": "random", "length": 30} | options)


def test_an_uncertain_stretch_is_no_hit_and_a_second_listing_is_false():
    scenario = Scenario(length=30, spans=2, mattresses=False)
    (pipe,) = true_pipes(build_scene(scenario), 30)
    one, other = (span[:2] for span in pipe.spans)
    rows = [("free span", *one), ("free span", *one), ("uncertain", *other)]
    listed = ListedPipe(pipe.distance, pipe.centre_line, [ListedEvent(*r, False) for r in rows])
    invented = ListedPipe(pipe.distance, pipe.centre_line + np.array([0, 2, 0]), [])
    result = score(1, [pipe], [listed, invented], Corridor(pipe.centre_line, 5))
    assert [bool(f.match) for f in result.true if f.kind == "spans"] == [True, False]
    assert [bool(f.match) for f in result.listed] == [True, False, False]
    assert result.false_pipes == 1
