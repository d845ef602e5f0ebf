"""Released code that the product no longer uses still works, from its old paths."""

import subprocess
import sys
import warnings
from functools import reduce
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
from support.recordings import clean, write_bag

from savor_ros._retired.table import MOVED, OFFERED
from savor_ros._retired.window.bundle import Sightings, adjust
from savor_ros._retired.window.leveller import Leveller, Step
from savor_ros._retired.window.projection import moved, reproject
from savor_ros._retired.window.resection import resect
from savor_ros._retired.window.sweep import Sweep
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.recorded_tf import RecordedTf
from savor_ros.core.geometry import invert, pose_from_vector, pose_to_vector, transform
from savor_ros.onboard.ros import standalone


def scene(seed, count=120):
    random = np.random.default_rng(seed)
    motions = random.normal(size=(4, 6)) * 0.03 + np.outer(np.arange(4), (0.5, 0, 0, 0, 0, 0))
    return random, pose_from_vector(motions), random.uniform((-2, -2, 4), (3, 2, 6), (count, 3))


def sightings(poses, points, lens=0.0):
    keyframes, landmarks = np.indices((len(poses), len(points))).reshape(2, -1)
    plane = reproject(poses[keyframes], points[landmarks])[0]
    plane *= 1 + lens * (plane**2).sum(axis=1, keepdims=True)
    images = Sightings(keyframes, landmarks, plane, np.full(len(plane), 2e-4))
    distances = np.linalg.norm(points[:20] - poses[1, :3, 3], axis=1, keepdims=True)
    return images, Sightings(np.ones(20, int), np.arange(20), distances, np.full(20, 0.01))


@pytest.mark.parametrize("seed", range(3))
def test_derivatives_of_the_projection_match_small_moves(seed):
    random, poses, points = scene(seed)
    motion, shift = random.normal(size=6) * 1e-6, random.normal(size=3) * 1e-6
    plane, by_point, by_camera = reproject(poses[1], points)
    change = reproject(moved(poses[1], motion), points + shift)[0] - plane
    np.testing.assert_allclose(by_camera @ motion + by_point @ shift, change, atol=1e-10)


def test_resection_ignores_a_shoal_and_states_its_own_error():
    squared = []
    for seed in range(40):
        random, poses, points = scene(seed)
        seen = reproject(poses[1], points)[0] + random.normal(0, 2e-4, (120, 2))
        seen[:25] += (0.02, 0.01)
        fit = resect(poses[0], points, np.zeros((120, 3, 3)), seen, np.full(120, 2e-4))
        assert not fit.inliers[:25].any() and fit.inliers[25:].mean() > 0.95
        turn = pose_to_vector(fit.world_from_camera @ invert(poses[1]))[3:]
        error = np.append(fit.world_from_camera[:3, 3] - poses[1, :3, 3], turn)
        squared.append(error @ np.linalg.solve(fit.covariance, error))
    assert 4 < np.mean(squared) < 8


@pytest.mark.parametrize("seed", range(3))
def test_a_few_ranges_give_the_bundle_its_scale(seed):
    random, poses, points = scene(seed)
    start = moved(poses, np.vstack([np.zeros(6), random.normal(size=(3, 6)) * 0.01]))
    start[1:, :3, 3] *= 1.05
    guessed = points * random.uniform(0.9, 1.2, (120, 1))
    result = adjust(start, guessed, np.zeros(120, int), *sightings(poses, points))
    np.testing.assert_allclose(result.poses, poses, atol=2e-3)
    np.testing.assert_allclose(result.points, points, atol=2e-2)


def test_the_bundle_measures_a_radial_distortion():
    _, poses, points = scene(0)
    result = adjust(poses, points, np.zeros(120, int), *sightings(poses, points, lens=0.004))
    assert result.lens_error == pytest.approx(0.004, rel=0.1)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize("seed", range(3))
def test_a_sweep_gives_ranges_to_a_slanted_plane_in_any_direction(seed):
    random = np.random.default_rng(seed)
    turned = pose_from_vector(np.append(np.zeros(3), random.normal(size=3)))
    flat = random.uniform(-1, 1, (5020, 2))
    points = transform(turned, np.column_stack([flat, 5 + 0.6 * flat[:, 0]]))
    ranges, sigmas = Sweep(points[20:], single_beam=False).ranges_along(unit(points[:20]))
    np.testing.assert_allclose(ranges, np.linalg.norm(points[:20], axis=1), atol=4e-3)
    assert (sigmas < 0.02).all()


def test_a_sweep_is_unsure_at_an_edge_and_silent_far_from_its_returns():
    flat = np.random.default_rng(0).uniform(-0.2, 0.2, (5000, 2))
    directions = unit(np.column_stack([flat, np.ones(5000)]))
    sweep = Sweep(directions * np.where(flat[:, :1] > 0, 4.0, 5.0), single_beam=False)
    ranges, sigmas = sweep.ranges_along(unit(np.array([[0.1, 0, 1], [0, 0, 1], [0.5, 0, 1]])))
    assert ranges[0] == pytest.approx(4.0)
    assert sigmas[0] < 0.01 and sigmas[1] > 0.1
    assert np.isnan(ranges[2])


def levelled(true_lens, steps=600, slip=0.0, doubt=0.0):
    """The pitch error of a wobbling vehicle, which a lens error makes creep, and the lens found."""
    leveller, up, error, errors = Leveller(np.radians(2)), np.array([0, 0, 1.0]), 0.0, []
    by_lens = np.array([0.0, 0.3])
    for index in range(steps):
        error += by_lens[1] * (leveller.lens - true_lens)
        if index == 200:
            error += slip
            leveller.doubt(doubt)
        pitch = 0.025 * np.sin(0.6 * index) + error
        pose, before = (
            pose_from_vector(np.array([0, 0, 0, 0, pitch, 0.2 * np.sin(0.05 * index)])),
            leveller.lens,
        )
        turn = leveller.advance(Step(0.14, by_lens, true_lens, 0.003), pose, up)
        error += turn[0, 2] + by_lens[1] * (leveller.lens - before)
        errors.append(error)
    return np.array(errors), leveller.lens


def test_levelling_leaves_a_trimmed_wobbling_vehicle_alone():
    errors, _ = levelled(0.0, steps=5000)
    assert np.abs(errors).max() < 3e-3  # an eighth of the wobble


@pytest.mark.parametrize("lens", [0.003, -0.05])
def test_levelling_finds_the_lens_error_that_makes_pitch_creep(lens):
    errors, found = levelled(lens)
    assert found == pytest.approx(lens, abs=2e-4)
    assert np.ptp(errors[-200:]) < 5e-3


@pytest.mark.parametrize(("slip", "doubt"), [(0.06, 0.05), (0.5, 0.0)], ids=["blind", "gross"])
def test_a_sudden_error_of_tilt_is_levelled_out_and_not_blamed_on_the_lens(slip, doubt):
    errors, lens = levelled(0.0, slip=slip, doubt=doubt)
    assert np.abs(errors[-200:]).max() < 0.01
    assert abs(lens) < 3e-4


@pytest.mark.slow
def test_an_old_path_gives_the_retired_module_and_warns():
    script = (
        "import warnings; warnings.simplefilter('always');"
        "from savor_ros.core.window.slant import Slant; from savor_ros.core.window import sweep;"
        "print(Slant.__module__, sweep.Sweep.__module__, Slant().angle)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    retired = "savor_ros._retired.window"
    assert done.stdout.split() == [f"{retired}.slant", f"{retired}.sweep", "0.0"]
    assert done.stderr.count("DeprecationWarning: savor_ros.core.window.") == 2


@pytest.mark.slow
def test_the_product_imports_nothing_retired():
    script = (
        "import sys; from savor_ros import *;"
        "print(*[name for name in sys.modules if name.startswith('savor_ros._retired.')])"
    )
    command = [sys.executable, "-W", "always::DeprecationWarning", "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["savor_ros._retired.table"]
    assert "is retired" not in done.stderr


def prepare_ros(path):
    if path.startswith("onboard.ros."):
        pytest.importorskip("launch_ros" if path.endswith(".description") else "rclpy")
        standalone.activate()


@pytest.mark.parametrize("old", [old for old in MOVED if ":" in old and old not in OFFERED])
def test_an_old_name_gives_its_successor_and_warns(old):
    prepare_ros(old)
    path, _, name = old.partition(":")
    *classes, name = name.split(".")
    owner = reduce(getattr, classes, import_module(f"savor_ros.{path}"))
    home, _, new = MOVED[old].rpartition(":")
    with pytest.warns(DeprecationWarning, match=f"{name} is retired"):
        found = getattr(owner, name)
    if classes and not home and not hasattr(owner, new):  # an attribute of instances
        with pytest.warns(DeprecationWarning):
            assert found.__get__(SimpleNamespace(**{new: 7}), owner) == 7
    else:
        assert found is getattr(import_module(f"savor_ros.{home}") if home else owner, new)


def test_a_renamed_class_is_built_and_read_by_its_old_module_and_keywords():
    with pytest.warns(DeprecationWarning):
        from savor_ros.core.navigation.history import Mark

        mark = Mark(time=1.0, pose=np.eye(4), doubt=2.0, guessed=0.5)
        assert (mark.doubt, mark.guessed) == (mark.drift_distance, mark.unmeasured) == (2.0, 0.5)
    with pytest.raises(ImportError):
        from savor_ros.core.geometry import never_released  # noqa: F401


def test_a_retired_method_still_works_on_its_live_class(tmp_path):
    with Bag(write_bag(tmp_path / "bag", clean())) as bag:
        tf = RecordedTf(bag)
    with pytest.warns(DeprecationWarning, match="no longer uses it"):
        assert tf.vehicle_frame(list(tf.tree.links)) == "base_link"


@pytest.mark.parametrize("old", [old for old in MOVED if ":" not in old])
def test_an_old_module_is_the_live_one_and_warns_unless_the_manual_offered_it(old, monkeypatch):
    prepare_ros(MOVED[old])
    live = import_module(f"savor_ros.{MOVED[old]}")
    monkeypatch.delitem(sys.modules, f"savor_ros.{old}", raising=False)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        assert import_module(f"savor_ros.{old}") is live
    own = [one for one in raised if str(one.message).startswith(f"savor_ros.{old} is retired")]
    assert (len(raised) == 0) if old in OFFERED else (len(own) == 1)


def test_the_requests_keep_the_names_that_the_manual_offered():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        from savor_ros.products import export, refine

        assert export.Request is export.ExportRequest and refine.Request is refine.RefineRequest


@pytest.mark.slow
def test_a_moved_module_still_runs_as_a_program():
    command = [sys.executable, "-m", "savor_ros.files.parameter_reference"]
    assert "`camera.rate`" in subprocess.check_output(command, text=True)
