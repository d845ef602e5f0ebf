"""The default preset on outside recordings, with each choice of sensors that tests it.

    python -m benchmarks.recordings --surveys DIR [--only TABLE_OR_SURVEY …]

DIR has a folder for each survey, with `bag` and `truth.tum`. The `flown-*` surveys are rendered, by
another renderer than this package's, and the others are real. The ATE and the scale are after
rigid alignment. The errors at the end and in depth count from the first pose, as the sigma does.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.estimator_accuracy import COLUMNS, Score
from benchmarks.tables import print_table
from savor_ros.ashore.evaluation.consistency import POSITION_BOUND_95, pose_differences, pose_errors
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.ashore.report.summary import summarise
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.store.dive import StoredDive, recorded_segments


@dataclass(frozen=True)
class Case:
    survey: str
    variant: str = ""
    overrides: Mapping[str, object] = field(default_factory=dict)


def _ranged(survey: str, topic: str, has_imu: bool = True) -> Case:
    overrides = {"input.mbes_topic": topic, "input.imu_topic": "" if has_imu else "none"}
    return Case(survey, f"`{topic}`" + ("" if has_imu else ", no IMU"), overrides)


_NO_DVL = {"input.dvl_topic": "none"}
TABLES = {
    "real": [
        _ranged("euroc-mh01", "/mbes/points"),
        _ranged("euroc-mh01", "/altimeter/range"),
        _ranged("kitti", "/mbes/points"),
        _ranged("kitti", "/mbes/points", has_imu=False),
        _ranged("kitti", "/lidar/points"),
        Case("village"),
        Case("haltbrekken"),
    ],
    "flown": [
        Case("flown-gap-in-turn", "no DVL, no IMU", _NO_DVL | {"input.imu_topic": "none"}),
        *(
            Case(f"flown-{name}", variant, overrides)
            for name in ("gap-in-turn", "descent")
            for variant, overrides in (("no DVL", _NO_DVL), ("DVL", {}))
        ),
        Case("flown-trim", "camera and multibeam"),
    ],
    # The recording's own TF has the camera at 0 0 0 -90 0 -90.
    "repeat": [
        Case("tum-fr1-xyz", f"x + {x:g} m", {"input.camera_mount": f"{x:g} 0 0 -90 0 -90"})
        for x in 1e-7 * np.arange(7)
    ],
}
_DIVE_COLUMNS = (
    "End error (m)",
    "End sigma (m)",
    "Worst depth error (m)",
    "Positions in 95 % bound (%)",
    "Gyro bias (rad/s)",
    "Grade",
    "Warnings and errors",
)


def _dive_rows(surveys: Path, cases: Sequence[Case]) -> Iterator[tuple[object, ...]]:
    for case in cases:
        directory, settings = surveys / case.survey, load_settings(overrides=case.overrides)
        with tempfile.TemporaryDirectory() as output:
            result = replay(directory / "bag", settings, Path(output))
            dive = StoredDive(recorded_segments(Path(output))[-1])
            grade = summarise(dive, dive.cloud_size, None)["grade"]
        truth = read_tum(directory / "truth.tum")
        covered = [e for e in result.estimates if e.time <= truth.times[-1]]
        errors = pose_differences(covered, truth)[:, :3]
        # Without an IMU `odom` is tilted, so depth is taken from the dive as it is handed over.
        track = dive.track.trajectory
        heights = (track.poses - truth.at(track.times))[track.times <= truth.times[-1], 2, 3]
        rig = result.estimates[-1].rig
        bias = None if rig is None else rig.gyro_bias
        yield (
            case.survey,
            case.variant,
            *Score.of(result, truth).cells,
            np.linalg.norm(errors[-1]),
            np.sqrt(covered[-1].pose_covariance[:3, :3].trace()),
            np.abs(heights - heights[0]).max(),
            f"{100 * np.mean(pose_errors(covered, truth)[0] < POSITION_BOUND_95):.1f}",
            None if bias is None else " ".join(f"{rate:.4f}" for rate in bias),
            grade,
            ", ".join(dict.fromkeys(one.code for one in result.faults if one.severity.rank)),
        )


def _repeat_rows(surveys: Path, cases: Sequence[Case]) -> Iterator[tuple[object, ...]]:
    ates = []
    for case in cases:
        directory = surveys / case.survey
        result = replay(directory / "bag", load_settings(overrides=case.overrides))
        score = Score.of(result, read_tum(directory / "truth.tum"))
        ates.append(score.evaluation.ate.rmse)
        rig = result.estimates[-1].rig
        focal = None if rig is None else 100 * rig.value("focal_length")
        yield case.survey, case.variant, *score.cells, focal
    low, high = 100 * (np.array([min(ates), max(ates)]) / np.median(ates) - 1)
    spread = f"{np.median(ates):.4f}, {low:+.0f} to {high:+.0f} %"
    yield "Median and range", None, spread, *[None] * len(COLUMNS)


def main(arguments: Sequence[str] | None = None) -> None:
    names = [*TABLES, *dict.fromkeys(case.survey for cases in TABLES.values() for case in cases)]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--surveys", type=Path, required=True, metavar="DIR")
    parser.add_argument("--only", nargs="+", choices=names, default=list(TABLES))
    args = parser.parse_args(arguments)
    for table, title, columns, rows in (
        ("real", "Real recordings", _DIVE_COLUMNS, _dive_rows),
        ("flown", "Dives as they are flown (rendered)", _DIVE_COLUMNS, _dive_rows),
        ("repeat", "Replays that differ by rounding (real)", ("Focal length (%)",), _repeat_rows),
    ):
        wanted = [case for case in TABLES[table] if {table, case.survey} & set(args.only)]
        cases = [case for case in wanted if (args.surveys / case.survey).is_dir()]
        for survey in sorted({case.survey for case in wanted if case not in cases}):
            print(f"Left out {survey}: it is not in {args.surveys}", file=sys.stderr)
        if cases:
            print_table(title, ("Survey", "With", *COLUMNS, *columns), rows(args.surveys, cases))


if __name__ == "__main__":
    main()
