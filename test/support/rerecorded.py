"""The bag of a dive on which the nodes ran, and `ros2 bag record --all` with them."""

from dataclasses import replace

import numpy as np
from support.commands import set_pose
from support.recordings import SCENARIO, Entry, clean

from savor_ros.core.commands import Pause
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import make_pose
from savor_ros.onboard.ros.messages import commands, outgoing
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.path import START_NS

SET_X = 100.0  # m, where `set_pose` puts the vehicle


def of_a_live_dive():
    """The sensors with a USBL, two commands, and outputs that lie far from the true track."""
    early_ns, late_ns, far = (
        START_NS + 10**9,
        START_NS + 3 * 10**9,
        make_pose(translation=(0, 900, 0)),
    )
    fixes = Dive(replace(SCENARIO, usbl_period=0.25, usbl_noise=0.02, usbl_wild=0)).stream("usbl")
    estimate = Estimate(early_ns, TrackingState.TRACKING, far, np.eye(6), np.zeros(6), np.eye(6))
    links = ("odom", "base_link"), ("map", "odom"), ("base_link", "odometer_wheel")
    entries = [
        *clean(),
        *(Entry("/usbl/fix", outgoing.position(fix), fix.stamp_ns) for fix in fixes),
        Entry("/savor/set_pose", set_pose(early_ns, (SET_X, 0.0, 0.0, 0.0)), early_ns),
        Entry("/savor/paused", commands.pause(Pause(late_ns, "", True)), late_ns),
        Entry("/savor/odom", outgoing.odometry(estimate, "odom", "base_link"), early_ns),
        Entry("/savor/image", outgoing.image(early_ns, "camera", np.zeros((8, 8), "u1")), early_ns),
        Entry(
            "/tf", outgoing.tf(outgoing.transform(early_ns, *ends, far) for ends in links), early_ns
        ),
    ]
    return sorted(entries, key=lambda entry: entry.arrival_ns)
