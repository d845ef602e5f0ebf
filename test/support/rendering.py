"""Simulated dives whose images are rendered once in a run of the tests.

`events(scenario)` gives what `Dive(scenario).events()` would give. `recorded(scenario)` gives the
folder that `record(scenario, folder)` would write, with `bag`, `truth.tum` and `truth.json`.
Every test shares that folder, so treat it as read-only, and copy it before changing anything.
For the truth and the rig, make a `Dive(scenario)`, which renders nothing.

The images lie in the cache of `benchmarks/dives.py`. `test/conftest.py` makes an empty one for
each run, which all of the run's processes share, and deletes it afterwards.

Dives share images if they differ only in the stated rig, in other sensors or in gaps; the options
are listed in `_UNSEEN` there. Any other change, such as to `length`, `seed` or `width`, renders
new images, so start from a scenario that another test flies. The scans of an imaging sonar are
kept only in a recorded folder, and `events` computes them each time.
"""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import dives
from savor_ros.simulation.dive import Dive, Event
from savor_ros.simulation.scenario import Scenario


def events(scenario: Scenario) -> Iterator[Event]:
    """The data of all fitted sensors, in the order of arrival."""
    return Dive(scenario).events(jpegs=dives.jpegs(scenario, jobs=1))


def recorded(scenario: Scenario) -> Path:
    """The shared folder that holds this dive. Do not write in it."""
    return dives.recorded(scenario, jobs=1)
