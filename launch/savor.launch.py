"""The nodes, on a vehicle. `--show-args` lists the arguments; any parameter is one too."""

from launch import LaunchDescription
from savor_ros.onboard.ros.launching import description


def generate_launch_description() -> LaunchDescription:
    return description.describe(description.nodes)
