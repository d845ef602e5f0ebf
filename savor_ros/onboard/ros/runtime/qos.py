"""Choosing QoS that fits the other side, and noticing when it does not."""

from collections.abc import Collection, Sequence
from itertools import product

from rclpy.node import Node
from rclpy.qos import (
    DurabilityPolicy,
    QoSCompatibility,
    QoSProfile,
    ReliabilityPolicy,
    qos_check_compatible,
)

from savor_ros.onboard.sensors import health

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# As LATCHED, but a late subscriber gets all the recent messages, and not only the newest.
LATCHED_HISTORY = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_UNNAMED = "_NODE_NAME_UNKNOWN_"  # a node's name is discovered a moment after its topics


def any_publisher(depth: int) -> QoSProfile:
    """For a subscription that must fit publishers which are not known yet."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def fitting(offers: Sequence[QoSProfile], depth: int, want_latched: bool) -> QoSProfile:
    """The most that can be asked of all these publishers."""
    qos = QoSProfile(depth=depth)
    if any(offer.reliability != ReliabilityPolicy.RELIABLE for offer in offers):
        qos.reliability = ReliabilityPolicy.BEST_EFFORT
    elif want_latched and offers and all(o.durability == LATCHED.durability for o in offers):
        qos.durability = LATCHED.durability
    return qos


def mismatch(node: Node, skipped: Collection[str] = ()) -> str | None:
    """The first topic on which this node and another cannot talk, if there is one."""
    me = node.get_name(), node.get_namespace()
    topics = {end.topic_name for end in node.subscriptions}
    topics |= {end.topic_name for end in node.publishers}
    for topic in sorted(topics.difference(skipped)):
        # Both sides come from the graph, where defaults are already resolved.
        requests = node.get_subscriptions_info_by_topic(topic)
        offers = node.get_publishers_info_by_topic(topic) if requests else []
        for offer, request in product(offers, requests):
            is_mine = [(end.node_name, end.node_namespace) == me for end in (offer, request)]
            if not any(is_mine) or not (why := _conflict(offer.qos_profile, request.qos_profile)):
                continue
            if is_mine[1]:
                return health.incompatible_qos(topic, why)
            if request.node_name == _UNNAMED:
                continue
            return (
                f"the node {request.node_name} asks for {topic} with incompatible QoS ({why}), "
                "so nothing reaches it; change that policy in the subscriber"
            )
    return None


def _conflict(offered: QoSProfile, requested: QoSProfile) -> str | None:
    verdict, reason = qos_check_compatible(offered, requested)
    if verdict != QoSCompatibility.ERROR:
        return None
    return reason.partition(";")[0].removeprefix("ERROR: ")
