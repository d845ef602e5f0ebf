import numpy as np
import pytest

from savor_ros.core.camera import Pinhole
from savor_ros.onboard.mapping.coverage import Coverage
from savor_ros.onboard.mapping.view import PosedCamera, lift


@pytest.mark.parametrize("seed", range(5))
def test_a_claim_holds_its_own_surface_near_and_far_and_no_other(seed):
    random = np.random.default_rng(seed)
    view = PosedCamera(Pinhole(width=40, height=30, fx=30, fy=30, cx=19.5, cy=14.5), np.eye(4))
    nearness = (10 ** random.uniform(-2, 0, (30, 40)) * random.uniform(0.1, 5)).astype(np.float32)
    claimed = random.random(nearness.shape) < 0.7
    coverage = Coverage()
    coverage.claim(view, nearness * claimed)

    def new(ratio):
        return coverage.is_new(view, lift(nearness * ratio).reshape(-1, 3)).reshape(claimed.shape)

    for ratio in (1 / 1.13, 1, 1.13):
        assert np.array_equal(new(ratio), ~claimed)
    assert new(1 / 1.17).all() and new(1.17).all()
