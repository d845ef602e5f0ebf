"""Tracks that come from elsewhere: the truth, or the vehicle's own odometry."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.recorded_tf import RecordedTf
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.core.errors import InputError
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.onboard.sensors.messages.poses import POSE_TYPES, to_stamped_pose


def read_truth(source: str, bag: Bag, tf: RecordedTf, base_frame: str) -> Trajectory:
    """From a TUM file, or from a topic of the bag."""
    if Path(source).exists() and not Path(source).is_dir():
        return read_tum(Path(source))
    try:
        return read_track(source, bag, tf, base_frame)
    except InputError as error:
        raise InputError(f"--truth takes a TUM file that exists, or a topic: {error}") from error


def read_track(name: str, bag: Bag, tf: RecordedTf, base_frame: str) -> Trajectory:
    """The poses of a topic. Those of another frame of the vehicle are moved to the base frame."""
    topic = bag.topics.get("/" + name.strip("/"))
    others = [t.name for t in bag.topics.values() if t.type in POSE_TYPES and t.count > 1]
    fix = f"choose {' or '.join(others)}" if others else "the bag has no pose topic"
    if topic is None:
        raise InputError(f"{name} is not in the bag; {fix}")
    if topic.type not in POSE_TYPES:
        raise InputError(f"{topic.name} is a {topic.type}, which is no pose; {fix}")
    poses, child = {}, ""
    for _, _, message in bag.messages([topic.name]):
        with suppress(InputError):
            poses[stamp_ns(message.header)] = to_stamped_pose(message)
            child = getattr(message, "child_frame_id", "").lstrip("/")
    stamps_ns = sorted(poses.keys() - {0})
    if len(stamps_ns) < 2:
        raise InputError(f"{topic.name} has fewer than two stamped poses; check its publisher")
    child_from_base = tf.tree.lookup(child, base_frame)
    if child_from_base is None or tf.tree.between(child, base_frame) & tf.moving:
        child_from_base = np.eye(4)
    world_from_child = np.array([poses[stamp] for stamp in stamps_ns])
    return Trajectory(np.array(stamps_ns) / 1e9, world_from_child @ child_from_base)
