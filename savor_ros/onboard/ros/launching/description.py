"""What the two launch files share: their arguments, the nodes, and respawning."""

import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from launch.action import Action
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, TimerAction
from launch.events import Shutdown
from launch.events.process import ProcessExited
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.utilities import AsyncSafeSignalManager
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import walk
from savor_ros.onboard.configuration.calibration import given_calibration
from savor_ros.onboard.configuration.parameters import load_settings, parse_value, preset_names
from savor_ros.onboard.configuration.resources import resource_dir
from savor_ros.onboard.ros.launching import roster
from savor_ros.onboard.ros.launching.preflight import check_libraries
from savor_ros.onboard.ros.launching.process import refuse
from savor_ros.onboard.ros.launching.respawn import Respawn
from savor_ros.onboard.sensors.messages.roles import ROLES, topic_parameter

_SHORTHANDS = {f"{role}_topic": topic_parameter(role) for role in ROLES} | {
    "calibration_file": "input.calibration_file",
    "output": "cloud.directory",
}


def describe(
    actions: Callable[[LaunchContext, Settings], list[Action]], *arguments: DeclareLaunchArgument
) -> LaunchDescription:
    """The common arguments, and then `actions`. Bad input stops it before any node starts."""

    def start(context: LaunchContext) -> list[Action]:
        shut_down_on_sigterm(context)
        try:
            return actions(context, _settings(context))
        except InputError as error:
            sys.exit(refuse(str(error)))

    common = {
        "preset": ("default", f"One of {', '.join(preset_names())}."),
        "params_file": ("", "A ROS parameter file, over the preset. NAME:=VALUE goes over both."),
        "namespace": (roster.NAMESPACE, "Of the nodes and their outputs."),
        "use_sim_time": ("false", "Follow /clock."),
        "rviz": ("false", "Also start RViz."),
        **{short: ("", f"Short for {name}.") for short, name in _SHORTHANDS.items()},
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in common.items()
    ]
    return LaunchDescription([*arguments, *declared, OpaqueFunction(function=start)])


def nodes(context: LaunchContext, settings: Settings) -> list[Action]:
    given, names = context.launch_configurations, roster.node_names(settings)
    check_libraries(names)
    clock = {"use_sim_time": parse_value("", given["use_sim_time"]) is True}
    # Typed, or launch would read the text "off" as a truth value.
    values = {name: ParameterValue(v, value_type=type(v)) for name, _, v in walk(settings)}
    common = {"namespace": given["namespace"], "output": "screen"}
    started = [
        Node(
            package="savor_ros",
            executable=name,
            parameters=[values | clock],
            **_respawning(Respawn(name, time.monotonic())),
            **common,
        )
        for name in names
    ]
    if parse_value("", given["rviz"]) is True:
        layout = ["-d", str(resource_dir("config") / "savor.rviz"), "-f", settings.odom_frame]
        started.append(
            Node(
                package="rviz2", executable="rviz2", arguments=layout, parameters=[clock], **common
            )
        )
    return started


def _respawning(policy: Respawn) -> dict[str, object]:
    """The options of a node's process. Launch's own `respawn` neither backs off nor gives up."""
    return {
        "additional_env": policy.environment,
        "on_exit": partial(_respawn, policy),
        "sigterm_timeout": str(roster.STOP_TIMEOUT),
    }


def _respawn(policy: Respawn, ended: ProcessExited, context: LaunchContext) -> list[Action]:
    """Launch answers an InputError from here by stopping everything, with exit code 1."""
    if context.is_shutdown:
        return []
    delay = policy.delay(ended.returncode, time.monotonic())
    # By its finished command, as an including file's namespace and remappings are out of scope now.
    same = {"cmd": ended.cmd, "cwd": ended.cwd, "env": ended.env, "prefix": ""}
    process = ExecuteProcess(name=policy.name, output="screen", **same, **_respawning(policy))
    return [TimerAction(period=delay, actions=[process])]


def _settings(context: LaunchContext) -> Settings:
    given = context.launch_configurations
    declared = {name for name, _, _ in walk(Settings())}
    sections = tuple({name.partition(".")[0] + "." for name in declared})
    # An including launch file's arguments are here too, so only our sections can be misspelt.
    texts = {n: text for n, text in given.items() if n in declared or n.startswith(sections)}
    texts |= {name: given[short] for short, name in _SHORTHANDS.items() if given[short]}
    overrides = {name: parse_value(name, text) for name, text in texts.items()}
    file = Path(given["params_file"]).expanduser() if given["params_file"] else None
    settings = load_settings(given["preset"], file, overrides)
    given_calibration(settings.input, settings.input.image_topic)  # a bad file stops it here
    return settings


def shut_down_on_sigterm(context: LaunchContext) -> None:
    """Make SIGTERM stop the launch in order, as Ctrl-C does.

    By itself, launch dies at once on SIGTERM or, as a container's first process, ignores it. Its
    signal manager is private. If that cannot be found, the nodes still end when launch does.
    """
    manager = getattr(AsyncSafeSignalManager, "_AsyncSafeSignalManager__current", None)
    if manager is None:
        return

    def shut_down(_: int) -> None:
        if not context.is_shutdown:
            context.emit_event_sync(Shutdown(reason="SIGTERM"))

    manager.handle(signal.SIGTERM, shut_down)
    signal.signal(signal.SIGTERM, lambda *_: None)  # the manager hears only what Python catches
