"""The file from which a respawned odometry carries on."""

import struct

import numpy as np
from rclpy.node import Node

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import make_pose
from savor_ros.core.rig import QUANTITIES, RigEstimate
from savor_ros.onboard.ros.runtime.checkpoint import Checkpoint
from savor_ros.onboard.ros.runtime.state_files import state_path

POSE, TWIST = make_pose(translation=(5.0, 6.0, 7.0)), np.array([0.5, 0, 0, 0, 0, 0])


def test_it_keeps_the_covariance_and_the_rig(ros):
    node, rig = Node("saver"), RigEstimate(*np.random.default_rng(0).random((3, len(QUANTITIES))))
    last = Estimate(10**9, TrackingState.TRACKING, POSE, 4 * np.eye(6), TWIST, np.eye(6), rig=rig)
    Checkpoint(node).save(last, track_start_ns=77)
    resumed = Checkpoint(node).load().estimate_at(3 * 10**9)
    np.testing.assert_allclose(resumed.odom_from_base[:3, 3], (6, 6, 7))
    assert (resumed.pose_covariance.diagonal() > 4).all()
    assert (resumed.rig.values == rig.values).all() and (resumed.rig.sigmas == rig.sigmas).all()


def test_one_of_the_first_version_is_read(ros):
    node = Node("saver")
    path = state_path(node, node.get_fully_qualified_name(), "pose")
    path.parent.mkdir(parents=True)
    path.write_bytes(struct.pack("<Iqq16d6d", 1, 77, 10**9, *POSE.ravel(), *TWIST))
    saved = Checkpoint(node).load()
    assert saved.track_start_ns == 77 and saved.rig is None
    np.testing.assert_allclose(saved.estimate_at(3 * 10**9).odom_from_base[:3, 3], (6, 6, 7))
