"""The four nodes live on a full-size simulated dive: rate, latency, CPU and memory.

About a minute and a half, after rendering the dive once. Latency needs an otherwise idle machine.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.cli.live import nodes_and_player
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.ros.launching.roster import NAMESPACE
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.simulation.scenario import Scenario

NODES = ("pipe", "preprocessor", "denoiser", "odometry", "accumulator")
DIVE = Scenario(length=21, camera_rate=20)


def measure(bag_path: Path, rate: float) -> list[object]:
    """Latency runs from just before the image is published to its pose reaching a subscriber."""
    sent: dict[int, float] = {}
    latencies: list[float] = []

    with Bag(bag_path) as bag, tempfile.TemporaryDirectory() as folder:
        survey = plan_replay(bag, load_settings(overrides={"camera.rate": rate}))

        def note_sent(topic: str, data: bytes) -> None:
            if topic == survey.topics["image"]:
                seconds, nanoseconds = np.frombuffer(data, "<i4", 2, 4).tolist()
                sent[seconds * 10**9 + nanoseconds] = time.monotonic()

        with nodes_and_player(bag, survey, Path(folder)) as (nodes, player):
            from nav_msgs.msg import Odometry

            def note_pose(odometry: Odometry) -> None:
                latencies.append(time.monotonic() - sent[stamp_ns(odometry.header)])

            player.create_subscription(Odometry, f"/{NAMESPACE}/odom", note_pose, 100)
            player.listen(0.5)
            processes = [psutil.Process(process.pid) for process in nodes.processes.values()]
            before, start = _cpu_seconds(processes), time.monotonic()
            player.play(note_sent)
            cores = (_cpu_seconds(processes) - before) / (time.monotonic() - start)
            player.listen(1.0)
            megabytes = sum(map(_peak_bytes, processes)) / 1e6
    wanted = round((max(sent) - min(sent)) / 1e9 * rate) + 1
    delays_ms = 1000 * np.percentile(latencies, (50, 95))
    return [f"{rate:g}", f"{len(latencies)} of {wanted}", *delays_ms, *cores, sum(cores), megabytes]


def _cpu_seconds(processes: list[psutil.Process]) -> np.ndarray:
    return np.array([sum(process.cpu_times()[:2]) for process in processes])


def _peak_bytes(process: psutil.Process) -> int:
    """Peak resident size; what the nodes share is counted for each."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bag", type=Path, help="in place of 21 m at 1936×1216 and 20 Hz")
    parser.add_argument("--rates", type=float, nargs="+", default=[10.0, 20.0], metavar="HZ")
    args = parser.parse_args(argv)
    bag = args.bag or recorded(DIVE) / "bag"
    rows = [measure(bag, rate) for rate in args.rates]
    header = ["Rate (Hz)", "Poses", "Median (ms)", "95th (ms)", *NODES, "Cores in all", "MB"]
    print_table("Live: latency, and cores by node", header, rows)


if __name__ == "__main__":
    main()
