"""The default odometry over mud, by lamplight, in open water and with things fixed in the image.

    python -m benchmarks.seabeds [--only TABLE …] [--match TEXT] [--surveys DIR] [--bag BAG TRUTH]

It has the camera and the multibeam alone, and no settings. The first run renders forty short dives:
1 GB, and a quarter of an hour on one core.
"""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
import rasterio

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.deliverables.export import ExportRequest, export
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import Replay, replay
from savor_ros.core.estimate import TrackingState
from savor_ros.core.geometry import Array
from savor_ros.core.settings import Settings
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.overlay import has_caption_colour, has_part_colour
from savor_ros.simulation.recording import record
from savor_ros.simulation.scenario import MUD, NIGHT, OPEN_WATER, STILLS, Scenario
from savor_ros.store.dive import StoredDive, recorded_segments

_Row = tuple[object, ...]


def short(scenario: Scenario) -> Scenario:
    """The same scene as a dive that is cheap to render."""
    return replace(
        scenario, length=30, width=968, height=608, camera_rate=min(scenario.camera_rate, 5)
    )


def unaided() -> Settings:
    return load_settings(overrides={"input.imu_topic": "none", "input.pressure_topic": "none"})


def _seeds(name: str, scenario: Scenario) -> dict[str, Scenario]:
    return {f"{name}, seed {seed}": replace(scenario, seed=seed) for seed in (1, 2, 3)}


_BEDS = {
    **_seeds("Mud", MUD),
    "Mud with no pipe": replace(MUD, pipe_diameter=0),
    "Mud under thick snow": replace(MUD, snow=12),
    "Mud under strong caustics": replace(MUD, caustics=0.15),
    "Mud at night": replace(MUD, light="lamp"),
    **_seeds("Night", NIGHT),
    **_seeds("Stills", STILLS),
    "Stills of mud": replace(STILLS, texture="mud", pipe_diameter=0),
}
_CLEAR = Scenario(colour=True)
_FIXED = {
    **_seeds("Nothing fixed", _CLEAR),  # the control: a few snowflakes come out white too
    **{
        f"Part, {side}, {share} %, seed {seed}": replace(
            _CLEAR, seed=seed, part=side, part_share=share / 100
        )
        for side in ("top", "bottom", "left", "right")
        for seed, share in ((1, 30), (2, 15), (3, 30))
    },
    "Part, on a vehicle that hovers": replace(_CLEAR, part="bottom", path="hover"),
    **_seeds("Caption", replace(_CLEAR, caption=True)),
    "Dirt": replace(_CLEAR, dirt=120),
    "Rim": replace(_CLEAR, rim=0.15),
}
_OPEN = {
    **_seeds("The multibeam reaches the bed", OPEN_WATER),
    "It does not": replace(OPEN_WATER, sounder_range=6),
    "At night": replace(OPEN_WATER, light="lamp"),
}
_SURVEYS = "pipeline-rendered", "pipeline-mud", "pipeline-night", "haltbrekken"
_WIDEST_MOSAIC = 100.0  # m; that of a track which has run away would not fit in memory
_ACCURACY = "ATE (m)", "ATE (%)", "Length ratio", "Steps measured"


def main() -> None:
    tables = ("beds", "fixed", "open-water", "outside")
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=tables, default=tables)
    add("--match", default="", metavar="TEXT", help="only the simulated dives so named")
    add("--surveys", type=Path, metavar="DIR", help=f"holds {', '.join(_SURVEYS)}")
    add("--bag", type=Path, nargs=2, action="append", default=[], metavar=("BAG", "TRUTH"))
    add("--open-water", type=Path, metavar="DIR", help="JPEG photographs that show no ground")
    args = parser.parse_args()

    def dives(scenarios: Mapping[str, Scenario]) -> Iterator[tuple[str, Path]]:
        for name, scenario in scenarios.items():
            if args.match.lower() in name.lower():
                yield name, recorded(short(scenario))

    if "beds" in args.only:
        rows = (_track_row(name, at / "bag", at / "truth.tum") for name, at in dives(_BEDS))
        print_table("Mud, night and stills, 30 m (simulated)", ("Dive", *_ACCURACY), rows)
    if "fixed" in args.only:
        counts = [f"{what}, {at}" for what in ("Part", "Text") for at in ("points", "mosaic px")]
        rows = (_fixed_row(*dive) for dive in dives(_FIXED))
        print_table("Fixed in the image, 30 m (simulated)", ("Dive", *_ACCURACY, *counts), rows)
    if "open-water" in args.only:
        rows = (_open_water_row(*dive) for dive in dives(_OPEN))
        header = "Dive", "Poses", "`tracking` (%)"
        print_table("Snow with no ground in sight (simulated)", header, rows)
        if args.open_water:
            print_table("Real open water", header, [_photographs_row(args.open_water)])
    surveys = [args.surveys / name for name in _SURVEYS] if args.surveys else []
    bags = [(at.name, at / "bag", at / "truth.tum") for at in surveys]
    bags += [(bag.name, bag, truth) for bag, truth in args.bag]
    if "outside" in args.only and bags:
        print_table("Outside surveys", ("Dive", *_ACCURACY), (_track_row(*bag) for bag in bags))


def _track_row(name: str, bag: Path, truth: Path, output: Path | None = None) -> _Row:
    run = replay(bag, unaided(), output)
    result = evaluate(run.trajectory, read_tum(truth))
    length = 1 + result.along_track_errors[-1] / result.log_distance[-1]
    steps = _is_tracking(run)[1:]
    measured = f"{steps.sum()} of {len(steps)}"
    return name, result.ate.rmse, result.ate_percent, f"{length:.4f}", measured


def _fixed_row(name: str, directory: Path) -> _Row:
    """With how much of the cloud and of the mosaic has the colour of the part, and of the text."""
    with TemporaryDirectory() as folder:
        output = Path(folder)
        row = _track_row(name, directory / "bag", directory / "truth.tum", output)
        dive = StoredDive(recorded_segments(output)[-1])
        points, cloud = map(np.vstack, zip(*dive.cloud(), strict=True))
        mosaic = _mosaic(dive, output) if np.ptp(points, axis=0).max() < _WIDEST_MOSAIC else None
    counts = (
        None if colours is None else int(has_colour(colours).sum())
        for has_colour in (has_part_colour, has_caption_colour)
        for colours in (cloud, mosaic)
    )
    return *row, *counts


def _mosaic(dive: StoredDive, output: Path) -> Array:
    """The colours (N, 3) of the pixels that are filled."""
    export(dive, output, ExportRequest(skip=("laz", "mesh", "pipe")))
    with rasterio.open(output / "mosaic.tif") as file:
        bands = file.read()
    return bands[:3, bands[3] > 0].T


def _open_water_row(name: str, directory: Path) -> _Row:
    tracking = _is_tracking(replay(directory / "bag", unaided()))
    return name, len(tracking), 100 * tracking.mean()


def _photographs_row(directory: Path) -> _Row:
    """They take the place of a simulated dive's images, one a second, so the multibeam hears."""
    jpegs = [path.read_bytes() for path in sorted(directory.glob("*.jpg"))]
    first = cv2.imdecode(np.frombuffer(jpegs[0], np.uint8), cv2.IMREAD_GRAYSCALE)
    assert first is not None
    height, width = first.shape
    length = (len(jpegs) - 0.5) * OPEN_WATER.speed
    scenario = replace(OPEN_WATER, length=length, width=width, height=height, camera_rate=1)
    with TemporaryDirectory() as folder:
        record(scenario, Path(folder), jpegs=jpegs)
        return _open_water_row(directory.name, Path(folder))


def _is_tracking(run: Replay) -> Array:
    return np.array([estimate.state is TrackingState.TRACKING for estimate in run.estimates])


if __name__ == "__main__":
    main()
