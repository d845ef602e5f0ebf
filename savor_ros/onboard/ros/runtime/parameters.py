"""`Settings` as the ROS parameters of a node."""

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import walk
from savor_ros.onboard.configuration.parameter_reference import allowed_values
from savor_ros.onboard.configuration.parameters import settings_from_ros


def declare_settings(node: Node) -> Settings:
    """Check what was given, which the node has declared as it came, and declare all properly."""
    given = {name: node.get_parameter(name).value for name in node.get_parameters_by_prefix("")}
    settings = settings_from_ros(given)
    declared: list[Any] = []
    for name, declaration, value in walk(settings):
        if name in given:
            node.undeclare_parameter(name)
        descriptor = ParameterDescriptor(
            description=declaration.description,
            additional_constraints=allowed_values(declaration),
            read_only=True,
        )
        declared.append((name, value, descriptor))
    node.declare_parameters("", declared, ignore_override=True)
    return settings
