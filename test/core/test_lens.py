"""The inverse of a lens that folds the image, as a calibration may while it is being found."""

import numpy as np
import pytest

from savor_ros.core.rig import Lens


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "lens", [Lens(k1=0.46, k2=0.01, k3=-0.05), Lens(k1=0.2, k3=-0.3), Lens(k1=-0.3, p1=0.02)]
)
def test_points_beyond_the_fold_give_bounded_rays_and_leave_the_others_exact(lens):
    far = np.outer(np.geomspace(0.8, 40, 300), [0.6, -0.8])
    ideal = np.array([[0.0, 0.0], [0.3, -0.4]])
    found = lens.undistort(np.vstack([lens.distort(ideal), far]))
    assert found[:2] == pytest.approx(ideal, abs=1e-5)
    assert (np.linalg.norm(found[2:], axis=1) <= 4 * np.linalg.norm(far, axis=1)).all()
