from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.errors import InputError
from savor_ros.simulation import paints
from savor_ros.simulation.scenario import LADDER, Scenario
from savor_ros.simulation.scene import build_scene
from savor_ros.simulation.texture import Texture

DOWN = np.array([0.0, 0.0, -1.0])


@pytest.mark.parametrize(("seed", "slope"), [(0, 0), (1, 0), (2, 0), (0, 0.3), (1, -0.3)])
def test_rays_end_on_a_surface_and_pass_through_none(seed, slope):
    scene = build_scene(Scenario(seed=seed, length=70, spans=2, burials=1, slope=slope))
    random = np.random.default_rng(seed)
    origins = random.uniform((0, -2, -7.5), (70, 2, -6), (2000, 3))
    origins[:, 2] -= scene.seabed.fall(origins[:, 0])
    directions = DOWN + random.uniform(-1, 1, (2000, 3)) * (0.4, 1.1, 0)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ranges = scene.cast(origins, directions)
    assert scene.distance(origins + ranges[:, None] * directions).max() < 1e-4
    x, y, z = np.moveaxis(
        origins + np.linspace(0, 0.99, 20)[:, None, None] * ranges[:, None] * directions, -1, 0
    )
    assert (z > scene.ground.height(x, y)).all()


@pytest.mark.parametrize("diameter", [0.3, 1.0])
def test_the_pipe_is_round_about_its_stated_centre_line(diameter):
    scene = build_scene(Scenario(length=60, pipe_diameter=diameter, mattresses=False))
    centres = scene.pipe.centre(np.linspace(0, 60, 50))
    outward = np.array([0.0, 0.6, 0.8])
    ranges = scene.cast(centres + 3 * outward, np.tile(-outward, (50, 1)))
    assert ranges == pytest.approx(3 - diameter / 2, abs=1e-4)


def test_spans_and_burials_are_where_the_truth_says():
    scene = build_scene(Scenario(length=70, spans=3, burials=2))
    pipe = scene.pipe
    assert (len(pipe.spans), len(pipe.burials)) == (3, 2)
    x = np.arange(0, 70, 0.1)
    _, y, z = pipe.centre(x).T
    gaps = z - pipe.diameter / 2 - scene.ground.height(x, y)
    for stretches, found in ((pipe.spans, gaps > 0), (pipe.burials, gaps < -pipe.diameter)):
        stated = np.any([(x > part[0]) & (x < part[1]) for part in stretches], axis=0)
        assert (stated != found).sum() <= len(stretches)
    assert max(span[2] for span in pipe.spans) == pytest.approx(gaps.max(), abs=1e-3)


def test_a_flat_bed_with_no_pipe_lies_at_the_stated_depth():
    scene = build_scene(Scenario(relief=0, pipe_diameter=0, depth=30))
    slanted = np.array([[0.6, 0.0, -0.8], [0.0, 0.0, 1.0]])
    ranges, cosines = scene.echoes(np.zeros(3), slanted)
    assert scene.pipe is None
    assert ranges == pytest.approx([37.5, np.inf])
    assert cosines == pytest.approx([0.8, 0.0], abs=1e-3)


def test_the_ladder_stands_before_the_wall():
    scene = build_scene(replace(LADDER, relief=0))
    joints = scene.ladder_features
    ranges = scene.cast(joints * (0, 1, 1), np.tile((1.0, 0.0, 0.0), (len(joints), 1)))
    assert ranges == pytest.approx(LADDER.altitude - 0.4 - 0.025)


def test_texture_tiles_join_without_a_seam_and_do_not_repeat():
    whole = paints.seabed(paints.Canvas(3, -288, -288, 1088, 0.005))
    part = paints.seabed(paints.Canvas(3, 224, 224, 576, 0.005))
    assert np.mean(np.abs(whole[544:-32, 544:-32] - part[32:-32, 32:-32]) > 0.01) < 1e-3
    texture = Texture(paints.seabed, 3, 0.005, colour=False)
    here, there = (texture.patch(0, np.array([x, 0]), np.array([x + 200, 200])) for x in (0, 512))
    details = [np.diff(patch.astype(float)).ravel() for patch in (here, there)]
    assert abs(np.corrcoef(details)[0, 1]) < 0.05


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"length": float("nan")}, "length"),
        ({"sensors": "camera,lidar"}, "lidar"),
        ({"blackouts": "10-20"}, "START"),
        ({"altitude": 15}, "depth"),
        ({"length": 20, "spans": 2}, "28 m"),
        ({"path": "lawnmower", "length": 10}, "legs"),
        ({"mbes_mount_error": "0.1,0,0"}, "ROLL"),
        ({"camera_mount_error": "0,0,0,0,0,nan"}, "ROLL"),
        ({"exposure": 0.15}, "between images"),
        ({"calibrated_in_air": True}, "flat_port"),
        ({"path": "wall", "slope": 0.1}, "quay"),
    ],
)
def test_an_impossible_scenario_is_refused_by_name(options, named):
    with pytest.raises(InputError, match=named):
        build_scene(Scenario(**options))
