"""`savor demo --follow`: the node processes steer a simulated vehicle along a pipe.

The nodes follow the simulator's /clock, which waits for them on a slow computer. Importing this
module needs ROS.
"""

import sys
import time
from dataclasses import asdict, replace
from pathlib import Path

import cv2
import numpy as np

from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.replay.pipe_log import PipeLog
from savor_ros.cli.live import DiveFolder, counts_of
from savor_ros.cli.printing import print_summary
from savor_ros.cli.progress import progress
from savor_ros.core.errors import InputError
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.pipe.follower import FollowerState
from savor_ros.onboard.ros.follower_console import FollowerConsole
from savor_ros.onboard.ros.standalone.domain import private_domain
from savor_ros.onboard.ros.standalone.supervisor import Supervisor
from savor_ros.onboard.ros.topics.pipe import follow_pipe
from savor_ros.simulation import drivers
from savor_ros.simulation.dynamics import STEP
from savor_ros.simulation.live import LiveDrivers
from savor_ros.simulation.path import START_NS
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.trial import FollowingTrial

_SCENARIO = Scenario(
    altitude=4,
    width=640,
    height=400,
    camera_rate=5,
    colour=True,
    ping_rate=20,
    flaws="rig",
    pipe_diameter=0.6,
    bend_radius=30,
    current=0.3,
    current_toward_deg=110,
)
_TOPICS = {
    "image": drivers.IMAGE_TOPIC,
    "camera_info": drivers.CAMERA_INFO_TOPIC,
    "mbes": drivers.DRIVERS["mbes"][0],
}
_PARAMETERS = {
    **{f"input.{role}_topic": topic for role, topic in _TOPICS.items()},
    "pipe.enabled": True,
    "follower.enabled": True,
    "follower.speed": 0.6,
    "follower.search_time": 20.0,
    "cloud.save_on_exit": False,
}
_MAX_LAG = 0.7  # s of the dive by which the nodes' output may trail before the clock waits
_MAX_WAIT = 0.5  # s for which one step waits, since a node may be waiting for the next sensor
_START_TIME = 6.0  # s of the dive within which the follower must accept a start


def follow_live(output: Path, length: float, seed: int) -> int:
    """Fly the survey, and write its products. The exit code is 1 unless it reached the end."""
    cv2.setNumThreads(1)
    scenario = replace(_SCENARIO, length=length, seed=seed)
    with DiveFolder(output) as folder, private_domain() as domain:
        stored = {"cloud.directory": str(folder.path)}
        settings = load_settings("default", None, _PARAMETERS | stored)
        trial = FollowingTrial(scenario, settings.follower)
        with (
            Supervisor(settings, ros_arguments=["-p", "use_sim_time:=true"]) as nodes,
            LiveDrivers(trial.dive, nodes.poll, sim_time=True) as vehicle,
        ):
            print(f"Starting {', '.join(nodes.names)} (ROS_DOMAIN_ID={domain})", file=sys.stderr)
            console = FollowerConsole(vehicle)
            follow_pipe(vehicle, (pipe_log := PipeLog(output)).add)
            vehicle.wait_for(nodes.names)
            failure = _fly(trial, vehicle, console)
            counts = counts_of(nodes, vehicle)
            nodes.stop()
            pipe_log.flush()
    folder.require_a_dive(vehicle)

    assert vehicle.start_ns is not None
    flown, score = trial.dive.truth_until(trial.dive.path.known_until), trial.score()
    truth = Trajectory(flown.times + (vehicle.start_ns - START_NS) / 1e9, flown.poses)
    facts = {"preset": "default", "topics": _TOPICS, "counts": counts, "following": asdict(score)}
    print_summary(finish_run(output, truth, facts, progress), output)
    if failure:
        print(f"Followed only {score.followed:.0f} of {length:g} m of pipe: {failure}")
        return 1
    print(
        f"Followed {length:g} m of pipe in a current of {scenario.current:g} m/s, "
        f"{score.rms:.2f} m RMS from the wanted line and {score.worst:.2f} m at worst."
    )
    return 0


def _fly(trial: FollowingTrial, vehicle: LiveDrivers, console: FollowerConsole) -> str:
    """Gives the reason why the flight ended early, if it did."""
    body, step_due, report_due = trial.vehicle, time.monotonic(), 0.0
    while not trial.has_arrived:
        vehicle.move(body.seconds, body.world_from_base)
        vehicle.listen(step_due - time.monotonic())
        _wait_for_the_nodes(vehicle, console)
        step_due = max(step_due, time.monotonic() - _MAX_LAG / 4) + STEP
        if not console.is_started:
            _start(trial, console)
        if (command := console.new_command()) is not None:
            body.command(command)
        body.step()
        report = vehicle.reports["pipe_follower"]
        if any(pair.key == f"commands {FollowerState.HALTED.value}" for pair in report.values):
            return report.message
        if trial.is_out_of_time:
            return f"time ran out; {vehicle.complaints() or 'the nodes report no fault'}"
        if body.seconds >= report_due:
            report_due += 2.0 if sys.stderr.isatty() else 10.0
            _print_progress(trial, console)
    return ""


def _wait_for_the_nodes(vehicle: LiveDrivers, console: FollowerConsole) -> None:
    assert vehicle.start_ns is not None
    wanted_ns = vehicle.start_ns + (vehicle.played - _MAX_LAG) * 1e9
    deadline = time.monotonic() + _MAX_WAIT
    while (console.oldest_ns() or vehicle.start_ns) < wanted_ns and time.monotonic() < deadline:
        vehicle.listen(STEP)
        vehicle.publish_images()


def _start(trial: FollowingTrial, console: FollowerConsole) -> None:
    if trial.vehicle.seconds > _START_TIME:
        raise InputError(f"the follower did not start: {console.answer or 'it gave no answer'}")
    if "silent" not in (console.state("status"), console.state("pipe/track")):
        console.press_start()


def _print_progress(trial: FollowingTrial, console: FollowerConsole) -> None:
    _, (left,), (up,) = trial.errors(np.array([trial.vehicle.world_from_base[:3, 3]]))
    print(
        f"{trial.vehicle.seconds:4.0f} s: odometry {console.state('status')}, "
        f"pipe {console.state('pipe/track')}; "
        f"in truth {abs(left):.2f} m {'left' if left > 0 else 'right'} of the wanted line "
        f"and {abs(up):.2f} m {'above' if up > 0 else 'below'} it",
        file=sys.stderr,
    )
