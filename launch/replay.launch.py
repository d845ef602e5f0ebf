"""The nodes, fed from a bag in real time. They save and stop when it ends."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, Shutdown
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from savor_ros.core.settings import Settings
from savor_ros.onboard.ros.launching import description, roster
from savor_ros.onboard.sensors.messages.roles import maps_landmarks_alone


def generate_launch_description() -> LaunchDescription:
    return description.describe(_replay, DeclareLaunchArgument("bag", description="The recording."))


def _replay(context: LaunchContext, settings: Settings) -> list[Action]:
    # Only here, so that `--show-args` loads no OpenCV.
    from savor_ros.ashore.replay.bag_player import open_bag
    from savor_ros.ashore.replay.plan import plan_replay

    path = Path(context.launch_configurations["bag"]).expanduser()
    with open_bag(path) as bag:
        plan = plan_replay(bag, settings)
    wanted = ["--topics", *plan.played, "--nodes", *roster.node_names(plan.settings)]
    wanted += ["--namespace", context.launch_configurations["namespace"]]
    if plan.settings.publish_tf and not maps_landmarks_alone(plan.settings):
        wanted += ["--live-frame", plan.settings.odom_frame.lstrip("/")]
    player = Node(
        package="savor_ros",
        executable="bag_player",
        arguments=[str(path), *wanted],
        output="screen",
        on_exit=Shutdown(reason="the bag has ended"),
    )
    return [*description.nodes(context, plan.settings), player]
