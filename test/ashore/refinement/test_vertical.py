"""A vehicle's steady attitude keeps a refined dive from bending."""

import numpy as np
import pytest

from savor_ros.ashore.refinement.vertical import hold_steady
from savor_ros.core.geometry import make_pose, rotation_from_rpy
from savor_ros.core.keyframes import KEYFRAME
from savor_ros.core.positioning.chain import ADJUSTED, Chain
from savor_ros.core.positioning.pose_graph import PoseGraph
from savor_ros.core.trajectory import Trajectory


@pytest.mark.parametrize("trim_deg, curvature, most_error", [(0.5, 0.0, 0.06), (0.0, 2e-5, 0.07)])
def test_a_steady_vehicle_lessens_a_bend_of_11_cm_and_a_change_of_trim_adds_little(
    trim_deg, curvature, most_error
):
    seconds = np.arange(0, 540, 0.5)
    way, none = 0.7 * seconds, 0 * seconds
    pitch = np.radians(np.sin(seconds) + trim_deg * np.sin(seconds / 70))
    rotations = rotation_from_rpy(np.column_stack([none, pitch - curvature * way, none]))
    poses = make_pose(rotations, np.column_stack([way, none, curvature * way**2 / 2]))
    graph = PoseGraph(Chain.of(Trajectory(seconds, poses), seconds >= 0, ADJUSTED))
    keyframes = np.zeros(540, KEYFRAME)
    keyframes["time"], keyframes["travel"] = seconds[::2], 0.14
    hold_steady(graph, keyframes, graph.solve)
    heights = graph.track.positions[:, 2]
    assert np.std(heights - np.polyval(np.polyfit(way, heights, 1), way)) < most_error
