"""The released graph of a whole dive, on GTSAM, which the product no longer uses."""

import numpy as np
import pytest

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import pose_from_vector
from savor_ros.core.settings.navigation import NavigationSettings

pytest.importorskip("gtsam")


def test_the_retired_graph_of_a_whole_dive_still_takes_a_fix():
    with pytest.warns(DeprecationWarning):
        from savor_ros.core.navigation.history import History
    history, motion = History(NavigationSettings()), (np.eye(6), np.zeros(6), np.eye(6))
    for second, x in enumerate([0.0, 2.0, 2.5]):
        pose = pose_from_vector(np.array([x, 0, 0, 0, 0, 0]))
        history.add(Estimate(second * 10**9, TrackingState.TRACKING, pose, *motion))
    history.add_fix(np.array([5.5, 4.0]), 0.1)
    found = history.solve(np.eye(4), has_depth=True)
    np.testing.assert_allclose(found.positions[-1], (3, 4, 0), atol=1e-2)
