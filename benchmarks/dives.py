"""Simulated bags, rendered once and kept by their options.

They go to the folder that SAVOR_DIVES names, or else to ~/.cache/savor/dives. Empty it after a
change to the simulator.
"""

import fcntl
import hashlib
import os
import shutil
from pathlib import Path

from savor_ros.cli.progress import progress
from savor_ros.core.settings.declaration import walk
from savor_ros.files.atomic import make_directory
from savor_ros.simulation.recording import record
from savor_ros.simulation.scenario import Scenario


def recorded(scenario: Scenario, jobs: int = os.cpu_count() or 1) -> Path:
    """The directory that holds this dive's `bag`, `truth.tum` and `truth.json`."""
    cache = make_directory(
        Path(os.environ.get("SAVOR_DIVES") or "~/.cache/savor/dives").expanduser()
    )
    directory = cache / _name(scenario)
    with (cache / f".{directory.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # another benchmark may be rendering the same dive
        if not (directory / "truth.json").exists():
            shutil.rmtree(directory, ignore_errors=True)
            title = f"rendering {directory.name}"
            record(scenario, directory, jobs, lambda seconds: progress(seconds, title, unit="s"))
    return directory


def _name(scenario: Scenario) -> str:
    chosen = [(name, value) for name, known, value in walk(scenario) if value != known.default]
    digest = hashlib.sha256(repr(sorted(chosen)).encode()).hexdigest()[:8]
    return f"{scenario.path}-{scenario.length:g}m-seed{scenario.seed}-{digest}"
