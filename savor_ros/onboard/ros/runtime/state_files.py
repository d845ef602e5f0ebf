"""Where a node keeps the small files from which it carries on after a respawn."""

import os
from pathlib import Path

from rclpy.node import Node

MAX_AGE = 30.0  # s; after longer, a start is a new dive


def state_path(node: Node, name: str, suffix: str) -> Path:
    """The file for the state of this node or namespace. Each ROS domain has its own files."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    return home / "savor" / f"{node.context.get_domain_id()}{name}.{suffix}".replace("/", "-")
