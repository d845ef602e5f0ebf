"""Where the sensors sit, from parameters or from tf2."""

import time

import tf2_ros
import yaml
from rclpy.time import Time

from savor_ros.core import health
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array
from savor_ros.core.transforms import Mounts
from savor_ros.messages.poses import to_stamped_pose
from savor_ros.messages.roles import ROLES, aid_roles
from savor_ros.nodes.base import SavorNode
from savor_ros.nodes.faults import SEPARATOR

_FRESH = 0.1  # s for which an answer is kept; a tilt unit may move a sensor
_RETRY = 1.0  # s; an aid may go unplaced for a whole dive, and listing the frames is slow
_DISCOVERY = 2.0  # s that /tf_static may take to arrive


class LiveMounts:
    def __init__(self, node: SavorNode) -> None:
        self._node, self._aids = node, aid_roles(node.settings)
        self._buffer = tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self._buffer, node)
        self._mounts = Mounts(node.settings, self.lookup, self._frames)
        self._answers: dict[str, tuple[str, float, Array | None]] = {}

    def of(self, role: str, frame_id: str) -> Array | None:
        """`base_from_sensor`. None when it is not known, which is counted and reported."""
        asked_for, asked_at, pose = self._answers.get(role, (None, 0.0, None))
        now = time.monotonic()
        kept_for = _RETRY if pose is None and role in self._aids else _FRESH
        if asked_for != frame_id or now - asked_at > kept_for:
            pose = self._ask(role, frame_id)
            self._answers[role] = frame_id, now, pose
        if pose is None:
            self._node.counts["messages without a transform"] += 1
        return pose

    def lookup(self, target: str, source: str) -> Array | None:
        """The newest `target_from_source`."""
        try:
            return to_stamped_pose(self._buffer.lookup_transform(target, source, Time()))
        except tf2_ros.TransformException:
            return None

    def _ask(self, role: str, frame_id: str) -> Array | None:
        pose, fault, is_aid = None, None, role in self._aids
        try:
            pose = self._mounts.of(role, frame_id)
        except InputError as error:
            fault = health.left_out(ROLES[role].label, str(error)) if is_aid else str(error)
        self._node.faults.report(f"{role} mount", fault, warning=is_aid, patience=_DISCOVERY)
        self._node.faults.report("mounts", SEPARATOR.join(self._mounts.notes) or None, warning=True)
        return pose

    def _frames(self) -> set[str]:
        try:
            links = yaml.load(self._buffer.all_frames_as_yaml(), yaml.BaseLoader) or {}
        except yaml.YAMLError:  # tf2 does not quote the names
            return set()
        return {*links, *(link["parent"] for link in links.values())}
