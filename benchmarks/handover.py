"""Measures the five-point listing, the field joints and the comparison of two dives.

Each second dive is exported with the as-laid route and the first dive. Some pairs are refined by a
USBL, and the others placed by the true origin and heading, as typed. KP is checked at the field
joints, whose true places are known.
"""

import argparse
import contextlib
import io
import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import Geod

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.deliverables.reviewing import JOINT
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.cli.main import main as savor
from savor_ros.core.geometry import Array, invert, rotation_to_rpy, transform
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.dive import Dive
from savor_ros.simulation.navigation_sensors import ORIGIN
from savor_ros.simulation.positioning import usbl_fixes
from savor_ros.simulation.scenario import Scenario

SMALL = Scenario(width=400, height=252, camera_rate=2, length=56, spans=1, flaws="rig")
CHANGED = {"span_growth": 2.0, "new_spans": 1}
PAIRS: list[tuple[Scenario, dict[str, Any]]] = [
    (replace(SMALL, seed=1), CHANGED),
    (
        replace(
            SMALL,
            seed=2,
            pipe_diameter=0.5,
            joint_spacing=6.1,
            joint_contrast=0.3,
            burials=1,
            length=70,
        ),
        CHANGED | {"pipe_shift": 0.3},
    ),
    (replace(SMALL, seed=3, pipe_diameter=0.3, joint_spacing=9, flaws="none"), CHANGED),
    (
        replace(SMALL, seed=4, pipe_diameter=0.7, spans=2, water="murky", joint_contrast=-0.3),
        CHANGED,
    ),
    (replace(SMALL, seed=5, pipe_diameter=1.0, joint_contrast=0.5, relief=0.3), CHANGED),
    (replace(SMALL, seed=6, pipe_diameter=0.6, spans=3, joint_contrast=0), {}),
]
BY_USBL = 2, 5  # the seeds of those that are refined
TIDE = 0.8
FIRST_KP = 12_000.0  # m
NEAR = 0.6  # m between a joint and its label
# The x in truth.tum of the joints on the `pipeline-*` dives, model-labelled from their mosaics.
RENDERED_JOINTS = 12.35, 24.55


@dataclass(frozen=True, eq=False)
class Result:
    dive: Dive
    earlier: Dive
    summary: dict[str, Any]
    listing: Array
    route_x: Array
    route_kp: Array  # in metres, at those x

    @property
    def name(self) -> str:
        one, placed = self.dive.scenario, "USBL" if self.summary["refinement"] else "typed"
        rig = "flawed" if one.flaws == "rig" else "true"
        return f"seed {one.seed}, {one.pipe_diameter} m, {rig} rig, {placed}"

    def x_at(self, kp_km: Any) -> Array:
        order = self.route_kp.argsort()
        return np.interp(1000 * np.asarray(kp_km), self.route_kp[order], self.route_x[order])

    def joints(self) -> tuple[Array, Array]:
        """The x of those found, and of the true ones that show on the pipe as it was followed."""
        pipe, ends = self.dive.scene.pipe, self.x_at(self.listing["kp"][[0, -1]])
        assert pipe is not None
        found = self.x_at([e["kp"] for e in self.summary["events"] if e["kind"] == JOINT])
        true = pipe.joints(ends.min(), ends.max())
        for start, end in [*pipe.burials, *pipe.mattresses]:
            true = true[(true < start - 0.2) | (true > end + 0.2)]
        return np.sort(found), true if self.dive.scenario.joint_contrast else true[:0]


def surveyed(first: Scenario, changes: dict[str, Any], by_usbl: bool) -> Result:
    second = replace(first, visit=2, depth=first.depth + TIDE, **changes)
    dive, earlier = Dive(second), Dive(first)
    assert earlier.scene.pipe is not None
    x = np.arange(-40.0, first.length + 40, 2)[:: 1 if first.seed % 2 else -1]
    places = [ORIGIN.moved(place) for place in earlier.scene.pipe.centre(x)[:, :2]]
    latitudes, longitudes = np.array([[p.latitude_deg, p.longitude_deg] for p in places]).T
    kp = FIRST_KP + np.cumsum([0, *Geod(ellps="WGS84").line_lengths(longitudes, latitudes)])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table = np.column_stack([latitudes, longitudes, kp / 1000])
        np.savetxt(
            folder / "route.csv", table, "%.10f", ",", header="latitude,longitude,kp", comments=""
        )
        for one, output in ((earlier, folder / "first"), (dive, folder / "second")):
            track = replay(recorded(one.scenario) / "bag", load_settings(), output).trajectory
            if by_usbl:
                _refine(one, output)
        flags = [] if by_usbl else _typed(dive.truth.at(track.times[0]) @ invert(track.poses[0]))
        flags += ["--route", folder / "route.csv", "--previous", folder / "first"]
        summary = _exported(folder / "second", *flags)
        listing = np.genfromtxt(
            folder / "second/five_point.csv", None, delimiter=",", names=True, encoding="utf-8"
        )
    return Result(dive, earlier, summary, listing, x, kp)


def listing_row(result: Result) -> list[object]:
    """The errors of the five-point listing.

    To find the true place of a row, the error of KP at the nearest joints is taken out.
    """
    scene, listing, (found, true) = result.dive.scene, result.listing, result.joints()
    assert scene.pipe is not None and scene.seabed is not None
    if not len(true):
        found = result.x_at([event["kp"] for event in result.summary["events"]])
        true = np.sort([(a + b) / 2 for a, b, *_ in [*scene.pipe.spans, *scene.pipe.mattresses]])
    errors = np.array([found[np.abs(found - x).argmin()] - x for x in true])
    true, errors = true[np.abs(errors) < 2], errors[np.abs(errors) < 2]
    x = result.x_at(listing["kp"])
    x, y, z = scene.pipe.centre(x - np.interp(x, true, errors)).T
    right = np.sign(x[0] - x[-1]) * np.array(
        [listing[f"offset_near_{s}"] for s in ("left", "right")]
    )
    beside = scene.seabed.height(x - right * scene.pipe.route.tangent(x)[1], y + right).mean(axis=0)
    top = z + scene.pipe.diameter / 2
    wrong, below_axis = (
        100 * np.abs(listing["top_over_bed"] - (top - bed))
        for bed in (beside, scene.seabed.height(x, y))
    )
    is_bare = np.isin(listing["state"], ["resting", "free span"])
    return [
        result.name,
        f"{(wrong[is_bare] <= 3).sum()} of {is_bare.sum()}",
        np.sqrt(np.mean(wrong[is_bare] ** 2)),
        wrong[is_bare].max(),
        max(wrong[listing["state"] == "buried"], default=None),
        np.sqrt(np.mean(below_axis[is_bare] ** 2)),
        np.abs(errors).max(),
    ]


def joint_row(name: str, found: Array, true: Array, length: float) -> list[object]:
    is_near = np.abs(found[:, None] - true) < NEAR
    return [
        name,
        length,
        f"{is_near.any(axis=0).sum()} of {len(true)}",
        (~is_near.any(axis=1)).sum(),
    ]


def change_row(result: Result) -> list[object]:
    pipe, earlier = result.dive.scene.pipe, result.earlier.scene.pipe
    assert pipe is not None and earlier is not None
    true = [("pipe moved", *shift) for shift in pipe.shifts]
    for start, end, _ in pipe.spans:
        before = [span for span in earlier.spans if span[0] < end and span[1] > start]
        if not before or end > before[0][1] + 1:
            true.append(("span longer" if before else "span new", start, end))
    comparison = result.summary["comparison"]
    changes = comparison.get("changes", [])
    hits = [
        change
        for change in changes
        if any(change["kind"] == kind and a < result.x_at(change["kp"]) < b for kind, a, b in true)
    ]
    grown = [
        hit["length_now"] - hit["length_before"] for hit in hits if hit["kind"] == "span longer"
    ]
    return [
        result.name,
        f"{len(hits)} of {len(true)}",
        len(changes) - len(hits),
        max(grown, default=None),
        comparison.get("compared_length"),
        100 * comparison.get("median_difference", np.nan),
    ]


def rendered_rows(surveys: Path) -> Iterator[list[object]]:
    for source in sorted(surveys.glob("pipeline-*")):
        with tempfile.TemporaryDirectory() as name:
            replay(source / "bag", load_settings(), Path(name))
            summary, track = _exported(Path(name)), read_tum(Path(name, "trajectory.tum"))
        truth, found = read_tum(source / "truth.tum"), []
        for event in summary["events"]:
            point = np.array([event[axis] for axis in "xyz"])
            index = np.linalg.norm(track.positions - point, axis=1).argmin()
            if event["kind"] == JOINT:
                found.append(
                    transform(truth.at(track.times[index]) @ invert(track.poses[index]), point)[0]
                )
        length = summary["pipes"][0]["length"]
        yield joint_row(source.name, np.array(found), np.array(RENDERED_JOINTS), length)


def _typed(world_from_map: Array) -> list[object]:
    origin, depth = ORIGIN.moved(world_from_map[:2, 3]), -world_from_map[2, 3]
    heading = 90 - np.degrees(rotation_to_rpy(world_from_map[:3, :3])[2])
    return ["--origin", *vars(origin).values(), "--heading", heading, "--depth", depth]


def _refine(dive: Dive, directory: Path) -> None:
    rows = [
        (fix["time"], *vars(ORIGIN.moved(fix["place"])).values(), fix["depth"], fix["sigma"])
        for fix in usbl_fixes(dive)
    ]
    path, header = directory / "usbl.csv", "time,latitude,longitude,depth,sigma"
    np.savetxt(path, rows, "%.9f", ",", header=header, comments="")
    _savor("refine", directory, "--fixes", path)


def _exported(directory: Path, *flags: object) -> dict[str, Any]:
    _savor("export", directory, "--skip=mesh", "--skip=laz", "--skip=geotiff", "--jobs=1", *flags)
    return dict(json.loads((directory / "summary.json").read_text()))


def _savor(*arguments: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        assert savor(list(map(str, arguments))) == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=Path, metavar="DIR", help="holds the pipeline-* dives")
    parser.add_argument("--seed-offset", type=int, default=0, help="to try other seeds")
    args = parser.parse_args()
    results = [
        surveyed(replace(one, seed=one.seed + args.seed_offset), more, one.seed in BY_USBL)
        for one, more in PAIRS
    ]
    header = ["Dive", "Top over bed within 3 cm", "RMS (cm)", "Worst (cm)", "Worst if buried (cm)"]
    print_table(
        "Five-point listing, simulated",
        [*header, "RMS, by the bed below the axis (cm)", "Worst KP (m)"],
        map(listing_row, results),
    )
    rows = [joint_row(r.name, *r.joints(), r.summary["pipes"][0]["length"]) for r in results]
    rows += rendered_rows(args.surveys) if args.surveys else ()
    print_table("Field joints, simulated", ["Dive", "Pipe (m)", "Found", "False"], rows)
    header = ["Dive", "Changes found", "Others", "Growth of 2 m reads (m)", "Compared (m)"]
    print_table(
        "Two dives, simulated", [*header, "Median difference (cm)"], map(change_row, results)
    )


if __name__ == "__main__":
    main()
