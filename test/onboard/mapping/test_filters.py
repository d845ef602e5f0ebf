"""Outliers of a cloud."""

import numpy as np
from support.mapped import pipe_bed, swept

from savor_ros.onboard.mapping.filters import inliers


def test_strays_and_a_fish_are_outliers_but_ground_and_pipe_are_not():
    random = np.random.default_rng(2)
    ground = swept(pipe_bed(0.5), length=5)
    strays = random.uniform((0, -2, -4), (5, 2, -1), (60, 3))
    fish = random.normal((2, 1, -3.5), (0.08, 0.03, 0.01), (150, 3))
    kept = inliers(np.concatenate([ground, strays, fish]), 0.06)
    assert kept[: len(ground)].mean() > 0.995
    assert not kept[len(ground) :].any()
