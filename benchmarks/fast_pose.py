"""`odom/fast` from the live nodes: its rate, its age, and the error of each of its steps.

A dive at 968×608 is played on the computer's own clock, as a vehicle's drivers would stamp it. Each
case takes half a minute. The ages need an otherwise idle machine.
"""

import argparse
import heapq
import struct
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.cli.live import nodes_and_player
from savor_ros.core.geometry import invert
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.launching.roster import NAMESPACE
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.scenario import Scenario

DIVE = Scenario(length=21, width=968, height=608, camera_rate=5, flaws="rig")
AIDED = replace(DIVE, sensors="camera,mbes,imu,pressure")
CASES = {  # a dive, and the seconds by which its images come late
    "Camera and multibeam": (DIVE, 0.0),
    "The same, with a stall of 3 s": (replace(DIVE, camera_gaps="15+3"), 0.0),
    "The same, with images 1.4 s late": (DIVE, 1.4),
    "With an IMU and pressure": (AIDED, 0.0),
    "With those, and a stall of 3 s": (replace(AIDED, camera_gaps="15+3"), 0.0),
    "With those, and images 1.4 s late": (AIDED, 1.4),
}
_STAMP = struct.Struct("<iI")  # it follows the four bytes that say that a message is CDR


class OnThisClock:
    """A playback whose stamps are moved to the present, and whose images are held back."""

    def __init__(self, playback: Any, late: Iterable[str], delay: float) -> None:
        self._playback, self._late, self._delay_ns = playback, set(late), round(delay * 1e9)
        self.types, self.initial_transforms = playback.types, playback.initial_transforms
        self.shift_ns = 0

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, int, bytes]]:
        late = self._playback.messages(self._late)
        held = ((topic, arrival_ns + self._delay_ns, data) for topic, arrival_ns, data in late)
        prompt = self._playback.messages(set(topics) - self._late)
        for topic, arrival_ns, data in heapq.merge(list(held), prompt, key=lambda one: one[1]):
            self.shift_ns = self.shift_ns or time.time_ns() - arrival_ns
            seconds, nanoseconds = _STAMP.unpack_from(data, 4)
            stamp = _STAMP.pack(*divmod(seconds * 10**9 + nanoseconds + self.shift_ns, 10**9))
            yield topic, arrival_ns, b"".join([data[:4], stamp, data[12:]])


def measure(scenario: Scenario, delay: float) -> list[object]:
    heard: list[tuple[int, Any]] = []
    with Bag(recorded(scenario) / "bag") as bag, tempfile.TemporaryDirectory() as folder:
        survey = plan_replay(bag, load_settings())
        with nodes_and_player(bag, survey, Path(folder)) as (_, player):
            from nav_msgs.msg import Odometry

            def note(message: Odometry) -> None:
                heard.append((time.time_ns(), message))

            player.create_subscription(Odometry, f"/{NAMESPACE}/odom/fast", note, 100)
            player.listen(1.0)
            player.playback = playback = OnThisClock(
                player.playback, [survey.topics["image"]], delay
            )
            player.play()
            codes = {
                pair.key.removeprefix("fault ")
                for report in player.reports.values()
                for pair in report.values
                if pair.key.startswith("fault ")
            }
    dive = Dive(scenario)
    stamps_ns = np.array([stamp_ns(message.header) for _, message in heard])
    ages_ms = (np.array([arrival_ns for arrival_ns, _ in heard]) - stamps_ns) / 1e6
    within = stamps_ns - playback.shift_ns < dive.truth.times[-1] * 1e9
    poses = np.array([to_stamped_pose(message) for _, message in heard])[within]
    truth = dive.pose_at(stamps_ns[within] - playback.shift_ns)
    steps = invert(poses[:-1]) @ poses[1:] - invert(truth[:-1]) @ truth[1:]
    rate = (len(heard) - 1) / np.ptp(stamps_ns) * 1e9
    worst_cm = 100 * np.linalg.norm(steps[:, :3, 3], axis=1).max()
    longest_ms = np.diff(stamps_ns).max() / 1e6
    return [rate, np.percentile(ages_ms, 95), longest_ms, worst_cm, ", ".join(sorted(codes))]


def main(argv: list[str] | None = None) -> None:
    argparse.ArgumentParser(description=__doc__).parse_args(argv)
    rows = [[name, *measure(*case)] for name, case in CASES.items()]
    header = ["Case", "Rate (Hz)", "Age, 95 % (ms)", "Longest gap (ms)", "Worst step error (cm)"]
    print_table("The fast pose, live", [*header, "Faults at the end"], rows)


if __name__ == "__main__":
    main()
