"""Replays and exports a dive, and one ten times as long, each in a process of its own.

The usual dive is repeated beside the long one, since a shared machine's speed varies by the minute.
Images are small and rates low, so that the long dive can be rendered at all.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mean

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.report.preview import CLOUD_SAMPLE
from savor_ros.simulation.scenario import Scenario

LIGHT = Scenario(width=320, height=200, camera_rate=1.5, ping_rate=10, beams=96)
LIMITS = {
    "Replay: CPU a frame (ms)": 1.2,
    "Replay: peak memory (MB)": 1.2,
    "Export: CPU (s)": 12.0,
    "Export: peak memory (MB)": 1.5,
}

Measure = Callable[[], tuple[float, float]]  # CPU and memory


def replayed(density: int, source: Path, output: Path) -> tuple[float, float]:
    dense = f"cloud.density={density}"
    _, memory = measured("replay", str(source / "bag"), "-o", str(output), "--set", dense)
    summary = json.loads((output / "summary.json").read_text())
    if summary["states"]["tracking"] < 0.95 * summary["poses"]:
        raise SystemExit(f"{source} was not tracked: {summary['verdict']}")
    return 1000 * sum(summary["timing"]["cpu_seconds"].values()) / summary["poses"], memory


def side_by_side(usual: Measure, long: Measure) -> list[tuple[float, float]]:
    """Each figure: its mean over the usual runs, and that of the long run."""
    with ThreadPoolExecutor(1) as pool:
        running, repeats = pool.submit(long), [usual()]
        while not running.done():
            repeats.append(usual())
    return list(zip(map(mean, zip(*repeats, strict=True)), running.result(), strict=True))


def measured(*arguments: str) -> tuple[float, float]:
    """The CPU seconds of a command and its workers, and the megabytes of the largest of them."""
    command = [sys.executable, "-m", "savor_ros.cli", *arguments]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"savor {' '.join(arguments)} ended with code {process.returncode}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--length", type=float, default=375.0, help="of the usual dive, in metres")
    length = parser.parse_args().length
    # As on a real dive, the shorter one has points enough to fill the report's bounded sample.
    density = max(2000, round(CLOUD_SAMPLE / length))
    # A child starts with its parent's peak memory, so the rendering is kept out of this process.
    with ProcessPoolExecutor(1) as pool:
        sources = list(pool.map(recorded, (replace(LIGHT, length=n * length) for n in (1, 10))))
    with tempfile.TemporaryDirectory() as scratch:
        outputs = {source: Path(scratch, source.name) for source in sources}
        figures = side_by_side(*(partial(replayed, density, *pair) for pair in outputs.items()))
        figures += side_by_side(*(partial(measured, "export", str(to)) for to in outputs.values()))
    rows = [
        [name, one, ten, ten / one, limit]
        for (name, limit), (one, ten) in zip(LIMITS.items(), figures, strict=True)
    ]
    header = ["Figure", f"{length:g} m", f"{10 * length:g} m", "Ratio", "Limit"]
    print_table("A dive ten times as long, simulated", header, rows)


if __name__ == "__main__":
    main()
