"""The nodes, on a vehicle. `--show-args` lists the arguments; any parameter is one too."""

from launch import LaunchDescription
from savor_ros.nodes import launching


def generate_launch_description() -> LaunchDescription:
    return launching.describe(launching.nodes)
