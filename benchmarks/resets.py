"""The two resets by which Bucci et al. bound their graph, to measure marginalisation against."""

from dataclasses import replace

import numpy as np

from savor_ros.core.estimate import Estimate
from savor_ros.papers.dvl import biases as b
from savor_ros.papers.dvl.fusion import Fusion
from savor_ros.papers.dvl.graph import NavigationGraph, Node, VisualMeasurement

_NODES = 30  # between resets: the paper's N
_KEYFRAME_RESETS = 3  # in a row, before a global one: its p


class Resets:
    """Call `after` with each estimate. Unlike the paper's, both resets keep the IMU's drift."""

    def __init__(self, fusion: Fusion) -> None:
        self._fusion, self._node = fusion, fusion.graph.node
        self._nodes = self._in_a_row = 0

    def after(self, estimate: Estimate) -> None:
        fusion, vision = self._fusion, self._fusion.vision
        self._nodes += fusion.graph.node is not self._node
        if self._nodes == _NODES:
            if vision.aligned and self._in_a_row < _KEYFRAME_RESETS:
                # The keyframe reset: the camera's pose and its landmarks go on too.
                assert vision.base_from_camera is not None
                points = estimate.features.points * np.exp(-fusion.biases[b.VISUAL_SCALE])
                features = replace(estimate.features, points=points)
                view = VisualMeasurement(vision.base_from_camera, None, features)
                fusion.graph = _GraphWithView(fusion.graph.node, view)
                self._in_a_row += 1
            else:
                # The global reset: only the last node goes on, and vision finds its scale anew.
                fusion.graph = NavigationGraph(fusion.graph.node)
                vision.drop()
                self._in_a_row = 0
            self._nodes = 0
        self._node = fusion.graph.node


class _GraphWithView(NavigationGraph):
    def __init__(self, start: Node, view: VisualMeasurement) -> None:
        self._first_views = [view]
        super().__init__(start)

    def solve(self, iterations: int = 1) -> Node:
        if self._first_views:
            self.add_view(self._first_views.pop())
        return super().solve(iterations)
