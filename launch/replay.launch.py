"""The nodes, fed from a bag in real time. They save and stop when it ends."""

from importlib.util import find_spec
from pathlib import Path

from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.onboard.ros.launching import description, roster


def generate_launch_description() -> LaunchDescription:
    return description.describe(_replay, DeclareLaunchArgument("bag", description="The recording."))


def _replay(context: LaunchContext, settings: Settings) -> list[Action]:
    path = Path(context.launch_configurations["bag"]).expanduser()
    if not path.exists():
        raise InputError(f"there is no bag at {path}; check the path")
    ending = {"output": "screen", "on_exit": Shutdown(reason="the bag has ended")}
    if not all(map(find_spec, ("rosbags", "zstandard", "lz4"))):  # rosdep brings none of them
        command = ["ros2", "bag", "play", str(path), "--clock", "--delay", "5"]
        context.launch_configurations["use_sim_time"] = "true"
        return [*description.nodes(context, settings), ExecuteProcess(cmd=command, **ending)]

    from savor_ros.ashore.bags.reader import Bag
    from savor_ros.ashore.replay.plan import plan_replay

    with Bag(path) as bag:
        plan = plan_replay(bag, settings)
    wanted = ["--topics", *plan.played, "--nodes", *roster.node_names(plan.settings)]
    wanted += ["--namespace", context.launch_configurations["namespace"]]
    player = Node(
        package="savor_ros", executable="bag_player", arguments=[str(path), *wanted], **ending
    )
    return [*description.nodes(context, plan.settings), player]
