"""`savor refine`: with a USBL, with an INS, with neither, on real images, and on a long dive.

    python -m benchmarks.refine [--only TABLE …] [--surveys DIR]

All goes through the commands, with fixes as CSV in a UTM zone. The pipe's error is the distance of
its centre from the true centre line.
"""

import argparse
import csv
import io
import json
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.dives import recorded
from benchmarks.endurance import LIGHT, measured, side_by_side
from benchmarks.tables import print_table
from savor_ros.ashore.deliverables.georeference import georeference
from savor_ros.ashore.evaluation.accuracy import evaluate
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.cli.main import main as command
from savor_ros.core.geometry import Array, invert
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.positioning import ins_fixes, usbl_fixes
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.vehicle import Vehicle
from savor_ros.store.dive import StoredDive, recorded_segments

_LONG = Scenario(flaws="rig")
_SHORT = Scenario(length=70, camera_rate=5, flaws="rig")
_INS = {"ins_jumps": "400+5", "ins_gaps": "150+60"}
_CRS = "EPSG:32632"
_SPARSE = "--set=cloud.density=3000"
_SKIPPED = "--skip=mesh", "--skip=laz", "--skip=geotiff"
_Row = tuple[object, ...]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    names = "growth", "long", "short", "real"  # growth is first: a child inherits peak memory
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--surveys", type=Path, metavar="DIR", help="holds `village`")
    args = parser.parse_args()
    tables: list[Callable[[], None]] = [_growth, partial(_chart, _LONG), partial(_chart, _SHORT)]
    tables.append(partial(_real, args.surveys))
    for name, table in zip(names, tables, strict=True):
        if name in args.only:
            table()


def _chart(scenario: Scenario) -> None:
    inside: list[Array] = []
    bridged: list[_Row] = []

    def rows() -> Iterator[_Row]:
        for seed in range(1, 6):
            source = recorded(one := replace(scenario, seed=seed))
            vehicle = Vehicle(replace(one, **_INS))  # type: ignore[arg-type]
            with _replayed(source) as dive:
                errors = _before_and_after(dive, source)
                _savor(
                    "refine", dive, "--fixes", _written(dive, usbl_fixes(vehicle)), "--crs", _CRS
                )
                _savor("export", dive, *_SKIPPED)
                track, pipe = _errors(dive, vehicle)
                inside.append(np.array([track[1:], pipe[1:]]))
                yield seed, *errors, track[0], pipe[0], 100 * inside[-1].mean()
                if scenario is _LONG:
                    bridged.append((seed, *_bridged(dive, vehicle)))

    header = "ATE live (%)", "Refined (%)", "Track with fixes (m)", "Pipe (m)", "In bounds (%)"
    print_table(f"{scenario.length:g} m, flawed rig (simulated)", ("Seed", *header), rows())
    shares = zip(("Track", "Pipe"), *100 * np.mean(inside, axis=0).T, strict=True)
    print_table("Inside their bounds, all seeds (%)", ("", "Horizontal", "Vertical"), shares)
    if bridged:
        names = "Seed", "Reported", "Largest step in the map (m)", "Track (m)"
        print_table("An INS with a 5 m jump and a 60 s gap (simulated)", names, bridged)


def _bridged(dive: Path, vehicle: Vehicle) -> _Row:
    _savor("refine", dive, "--navigation", _written(dive, ins_fixes(vehicle)), "--crs", _CRS)
    _savor("export", dive, *_SKIPPED, "--skip=pipe")
    faults = json.loads((dive / "summary.json").read_text())["faults"]
    codes = [fault["code"] for fault in faults if fault["code"].startswith("navigation")]
    track = read_tum(dive / "trajectory.tum")
    true = vehicle.pose_at(np.rint(track.times * 1e9).astype(np.int64))
    found, true = (invert(poses[:-1]) @ poses[1:] for poses in (track.poses, true))
    step = np.linalg.norm((found - true)[:, :3, 3], axis=1).max()
    return ", ".join(codes), step, _track_errors(dive, vehicle)[0]


def _real(surveys: Path | None) -> None:
    if surveys is not None:
        with _replayed(surveys / "village", "--set=navigation.loop_closure=true") as dive:
            errors = _before_and_after(dive, surveys / "village")
            loops = json.loads((dive / "summary.json").read_text())["refinement"]["loops"]
        header = "Loops", "ATE live (%)", "Refined (%)"
        print_table("`village`, with loops (real images)", header, [(loops, *errors)])


def _growth() -> None:
    with ProcessPoolExecutor(1) as pool:
        scenarios = [replace(LIGHT, length=length) for length in (375, 3750)]
        sources, fixes = list(pool.map(recorded, scenarios)), list(pool.map(_usbl, scenarios))
    with tempfile.TemporaryDirectory() as scratch:
        dives = [Path(scratch, source.name) for source in sources]
        replays = [
            measured("replay", str(source / "bag"), "-o", str(dive), _SPARSE)
            for source, dive in zip(sources, dives, strict=True)
        ]
        usual, long = (
            partial(
                measured, "refine", str(dive), "--fixes", str(_written(dive, one)), "--crs", _CRS
            )
            for dive, one in zip(dives, fixes, strict=True)
        )
        figures = [*side_by_side(usual, long), (replays[0][0], replays[1][0])]
    names = "Refine: CPU (s)", "Refine: peak memory (MB)", "Replay: CPU (s)"
    rows = [(name, one, ten, ten / one) for name, (one, ten) in zip(names, figures, strict=True)]
    print_table("A dive ten times as long (simulated)", ("", "375 m", "3,750 m", "Ratio"), rows)


def _usbl(scenario: Scenario) -> Array:
    return usbl_fixes(Vehicle(scenario))


@contextmanager
def _replayed(source: Path, *flags: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        _savor("replay", source / "bag", "-o", scratch, _SPARSE, *flags)
        yield Path(scratch)


def _savor(*arguments: object) -> None:
    with redirect_stdout(said := io.StringIO()), redirect_stderr(said):
        code = command(list(map(str, arguments)))
    if code:
        raise SystemExit(said.getvalue())


def _before_and_after(dive: Path, source: Path) -> list[float | None]:
    """The ATE, when it is refined with no fixes."""
    _savor("refine", dive)
    segment, truth = recorded_segments(dive)[-1], read_tum(source / "truth.tum")
    tracks = (StoredDive(segment, refined).track.trajectory for refined in (False, True))
    return [evaluate(track, truth).ate_percent for track in tracks]


def _written(dive: Path, records: Array) -> Path:
    world = np.column_stack([records["place"], -records["depth"]])
    grid = georeference(ORIGIN, 90.0, crs=_CRS).projected(world)
    table = np.column_stack([records["time"], grid[:, :2], records["depth"], records["sigma"]])
    header, path = "time,easting,northing,depth,sigma", dive / "fixes.csv"
    np.savetxt(path, table, "%.3f", ",", header=header, comments="")
    return path


def _errors(dive: Path, vehicle: Vehicle) -> tuple[list[float], list[float]]:
    """Of the track and of the pipe: the RMS, and the shares inside each bound."""
    pipe, (found, table) = vehicle.scene.pipe, _listed(dive / "pipe.csv")
    assert pipe is not None
    line = pipe.centre(np.arange(found[:, 0].min() - 2, found[:, 0].max() + 2, 0.005))
    errors = found - line[cKDTree(line[:, :2]).query(found[:, :2])[1]]
    return _track_errors(dive, vehicle), _figures(errors, table)


def _track_errors(dive: Path, vehicle: Vehicle) -> list[float]:
    found, table = _listed(dive / "track.csv")
    stamps = np.array([int(row["time"].replace(".", "")) for row in table])
    return _figures(found - vehicle.pose_at(stamps)[:, :3, 3], table)


def _listed(path: Path) -> tuple[Array, list[dict[str, str]]]:
    """The positions in the simulator's world, and the rows."""
    with path.open() as file:
        table = list(csv.DictReader(file))
    grid = np.array(
        [[row[key] for key in ("easting", "northing", "height")] for row in table], float
    )
    place = georeference(ORIGIN, 90.0, crs=_CRS)
    return place.to_map(grid - place.offset), table


def _figures(errors: Array, table: list[dict[str, str]]) -> list[float]:
    bounds = np.array([(row["bound_horizontal"], row["bound_vertical"]) for row in table], float)
    sizes = np.column_stack([np.hypot(errors[:, 0], errors[:, 1]), np.abs(errors[:, 2])])
    return [float(np.sqrt((errors**2).sum(axis=1).mean())), *np.mean(sizes < bounds, axis=0)]


if __name__ == "__main__":
    main()
