"""Finds the topic that carries a named sensor's messages. The nodes and a replay share this."""

from collections.abc import Callable

from savor_ros.onboard.sensors.messages.roles import ROLES, TRANSPORTS


def carrying_topic(role: str, name: str, type_of: Callable[[str], str | None]) -> str | None:
    """The named topic if it can serve the role, or else the first of image_transport's that can.

    `type_of` gives the type of a topic that has messages to offer, and None for any other.
    """
    topics = name, *(f"{name}/{transport}" for transport in TRANSPORTS)
    return next((topic for topic in topics if type_of(topic) in ROLES[role].types), None)
