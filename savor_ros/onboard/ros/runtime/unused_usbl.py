"""Tells of a USBL that the nodes do not use, since only its name starts the node that would."""

from savor_ros.core.faults import kinds
from savor_ros.onboard.ros.runtime.base import SavorNode
from savor_ros.onboard.sensors.messages.roles import candidates, topic_of, why_unplaceable

_PERIOD = 10.0  # s


def watch_for_unused_usbl(node: SavorNode) -> None:
    settings = node.settings

    def look() -> None:
        graph = {topic: types[0] for topic, types in node.get_topic_names_and_types() if types}
        found = candidates("usbl", graph, settings)
        fault = kinds.USBL_UNUSED(topic=" or ".join(found)) if found else None
        node.faults.report("usbl", fault, warning=True)

    is_sought = settings.navigation.active and not settings.input.position_roles
    if not (topic_of(settings, "usbl") or is_sought or why_unplaceable(settings)):
        node.every(_PERIOD, look)
