from dataclasses import replace

import numpy as np
import pytest

from savor_ros.core.errors import InputError
from savor_ros.simulation import paints
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario

FIRST = Scenario(length=70, spans=1, burials=1, flaws="rig", width=64, height=64)
X, Y = np.meshgrid(np.arange(0, 70, 0.1), np.arange(-4, 4, 0.5))


def test_another_visit_has_the_same_scene_with_other_motion_and_flaws():
    first, second = Dive(FIRST), Dive(replace(FIRST, visit=2))
    assert np.array_equal(first.scene.seabed.height(X, Y), second.scene.seabed.height(X, Y))
    assert first.scene.pipe.mattresses == second.scene.pipe.mattresses
    assert np.abs(first.truth.positions - second.truth.positions).max() > 0.1
    assert first.rig.flaws.focal_error != second.rig.flaws.focal_error


def test_a_grown_span_a_new_one_and_a_bow_change_nothing_else():
    changed = replace(FIRST, span_growth=2, new_spans=1, pipe_shift=0.4)
    before, after = Dive(FIRST).scene.pipe, Dive(changed).scene.pipe
    ((start, end, gap),), ((first, last),) = before.spans, after.shifts
    assert len(after.spans) == 2
    assert pytest.approx((start, end + 2, gap), abs=0.03) in after.spans
    assert (after.burials, after.mattresses) == (before.burials, before.mattresses)
    moved = after.route(X[0]) - before.route(X[0])
    assert moved.max() == pytest.approx(0.4, abs=0.001)
    assert moved[(X[0] < first) | (X[0] > last)] == pytest.approx(0, abs=1e-4)


def test_joints_are_painted_where_the_pipe_lists_them():
    pipe = Dive(replace(FIRST, joint_spacing=4)).scene.pipe
    canvas = paints.Canvas(1, 0, 0, 512, 0.02, daylight=False)
    ratio = paints.pipe(canvas, 0.45, 4, 0.3) / paints.pipe(canvas, 0.45, 4, 0)
    assert pipe.joints(0, 10.2) == pytest.approx([2, 6, 10])
    assert ratio[0, [100, 200, 300, 500]] == pytest.approx([1.3, 1, 1.3, 1.3])


@pytest.mark.parametrize("options", [{"new_spans": 3}, {"spans": 0, "span_growth": 1}])
def test_a_change_with_no_room_or_no_span_is_refused(options):
    with pytest.raises(InputError, match="need"):
        Dive(replace(FIRST, **options))
