"""The coarse mesh for a live viewer."""

import numpy as np
import pytest

from savor_ros.onboard.mapping.mesh import settled_mesh


@pytest.mark.slow
def test_a_live_mesh_lies_on_its_points_and_faces_the_vehicle():
    pytest.importorskip("open3d")
    y, z = np.random.default_rng(0).uniform(0, 3, (2, 20_000))
    wall = np.column_stack([np.full(len(y), 102.0), y, z])
    mesh = settled_mesh(wall, np.full(wall.shape, 90, np.uint8), np.array([[100, 1.5, 1.5]]))
    a, b, c = mesh.vertices[mesh.triangles].swapaxes(0, 1)
    assert np.cross(b - a, c - a)[:, 0].sum() / 2 == pytest.approx(-9, rel=0.08)
    assert np.median(np.abs(mesh.vertices[:, 0] - 102)) < 0.01
    assert (mesh.colours == 90).all()
