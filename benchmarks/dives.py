"""Simulated bags, rendered once and kept by their options.

They go to the folder that SAVOR_DIVES names, or else to ~/.cache/savor/dives. Empty it after a
change to the simulator. A dive takes its images from any there whose camera saw the same.
"""

import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from savor_ros.ashore.bags.reader import Bag
from savor_ros.cli.progress import progress
from savor_ros.core.settings.declaration import walk
from savor_ros.simulation.flaws import Flaws
from savor_ros.simulation.recording import IMAGE_TOPIC, record
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.vehicle import Vehicle
from savor_ros.store.atomic import make_directory

# Options that change no pixel, once the draw of `flaws` is spelled out.
_UNSEEN = (
    "sensors",
    "flaws",
    "camera_mount_error",
    "mbes_mount_error",
    "focal_error",
    "principal_x_error",
    "principal_y_error",
    "k1_error",
    "camera_clock_error",
    "stamp_jitter",
    "calibrated_in_air",
    "sound_speed_error",
    "beam_width_deg",
    "vibration",
    "sounder_range",
    "usbl_period",
    "usbl_noise",
    "usbl_wild",
    "usbl_delay",
    "ins_gaps",
    "ins_jumps",
    "ping_rate",
    "beams",
    "outliers",
    "mbes_ahead",
    "range_delay",
    "sonar_rate",
    "sonar_beams",
    "sonar_tilt_deg",
    "heading_drift_deg",
    "gnss_noise",
    "camera_gaps",
    "sonar_gaps",
    "dvl_gaps",
    "imu_gaps",
    "imu_rate",
    "imu_form",
    "gyro_noise",
    "gyro_bias",
    "gyro_bias_walk",
    "accelerometer_noise",
    "accelerometer_bias",
    "accelerometer_bias_walk",
)


def recorded(scenario: Scenario, jobs: int = os.cpu_count() or 1) -> Path:
    """The directory that holds this dive's `bag`, `truth.tum` and `truth.json`."""
    cache = cache_folder()
    directory = cache / _name(scenario)
    if (directory / "truth.json").exists():
        return directory
    # Another benchmark may be rendering the same images.
    with _locked(cache / f".{_name(_plain(scenario))}.lock"):
        if not (directory / "truth.json").exists():
            shutil.rmtree(directory, ignore_errors=True)
            show = partial(progress, description=f"rendering {directory.name}", unit="s")
            record(scenario, directory, jobs, show, _borrowed_jpegs(scenario, cache))
    return directory


def jpegs(scenario: Scenario, jobs: int = os.cpu_count() or 1) -> Iterator[bytes]:
    """This dive's images, for `Dive.events`. They are rendered unless a cached dive has them."""
    if "camera" not in scenario.fitted:
        return iter(())
    if (images := _borrowed_jpegs(scenario, cache_folder())) is None:
        recorded(replace(_plain(scenario), sensors="camera"), jobs)
        images = _borrowed_jpegs(scenario, cache_folder())
    assert images is not None
    return images


def cache_folder() -> Path:
    folder = os.environ.get("SAVOR_DIVES") or "~/.cache/savor/dives"
    return make_directory(Path(folder).expanduser())


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    with path.open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _name(scenario: Scenario) -> str:
    chosen = [(name, value) for name, known, value in walk(scenario) if value != known.default]
    digest = hashlib.sha256(repr(sorted(chosen)).encode()).hexdigest()[:8]
    return f"{scenario.path}-{scenario.length:g}m-seed{scenario.seed}-{digest}"


def _plain(scenario: Scenario) -> Scenario:
    """The dive with the same images, the default sensors and no flaw that they do not show."""
    default, flaws = Scenario(), Flaws.of(scenario)
    seen = replace(
        scenario, readout=flaws.readout, exposure=flaws.exposure, flat_port=flaws.flat_port
    )
    return replace(seen, **{name: getattr(default, name) for name in _UNSEEN})


def _borrowed_jpegs(scenario: Scenario, cache: Path) -> Iterator[bytes] | None:
    """This dive's images, from a whole dive in the cache that has them all."""
    for truth in sorted(cache.glob("*/truth.json")):
        options = json.loads(truth.read_text())["scenario"]
        if options.keys() <= vars(scenario).keys():  # or else a newer version wrote it
            other = Scenario(**options)
            if "camera" in other.fitted and _plain(other) == _plain(scenario):
                wanted_ns, held_ns = (Vehicle(dive).image_times_ns for dive in (scenario, other))
                if np.isin(wanted_ns, held_ns).all():
                    return compress(_recorded_jpegs(truth.parent), np.isin(held_ns, wanted_ns))
    return None


def _recorded_jpegs(directory: Path) -> Iterator[bytes]:
    with Bag(directory / "bag") as bag:
        for _, _, image in bag.messages([IMAGE_TOPIC]):
            yield image.data.tobytes()
