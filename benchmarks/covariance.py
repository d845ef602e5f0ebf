"""The pose's own covariance against the truth, on 20 simulated dives with flawed rigs and outages.

    python -m benchmarks.covariance [--seeds N …]

An honest covariance has 90 to 99 % of the poses inside their 95 % bound. Each error counts from the
first pose, with no alignment. Most of it comes from a rig that is drawn once a dive, so the poses
of one dive tend to be in or out together, and only the last row is a verdict.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.evaluation.consistency import (
    BOUND_95,
    POSITION_BOUND_95,
    pose_differences,
    pose_errors,
)
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.geometry import Array
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.vehicle import Vehicle

_BASE = Scenario(
    length=25, width=480, height=300, camera_rate=4, ping_rate=20, beams=128, flaws="rig"
)
_IMU = {"sensors": "camera,mbes,imu,pressure"}
_DVL = {"sensors": "camera,mbes,imu,pressure,dvl"}
_MEMS = {
    "gyro_bias": 0.02,
    "gyro_bias_walk": 2e-5,
    "accelerometer_bias": 0.1,
    "accelerometer_bias_walk": 1e-3,
    "vibration": 0.1,
}
_POOR_MEMS = {
    "gyro_noise": 0.005,
    "gyro_bias": 0.08,
    "gyro_bias_walk": 1e-4,
    "accelerometer_noise": 0.05,
    "accelerometer_bias": 0.2,
    "accelerometer_bias_walk": 3e-3,
    "vibration": 0.5,
}
_RAW = {"imu_form": "raw", "imu_rate": 200}
_DESCENT = {"altitude": 4, "visibility": 7, "descent": 4, "length": 15}
# The first turn of the square lasts from 10.9 to 14.5 s, and the second from 23.5 to 27.1 s.
_SQUARE = {"path": "square"}
_DIVES: list[tuple[str, dict[str, Any]]] = [
    ("No IMU", {}),
    ("No IMU; blackout of 1 s", {"blackouts": "25+1"}),
    ("No IMU; camera stalls for 4 s", {"camera_gaps": "14+4"}),
    ("No IMU; sonar stalls for 8 s", {"sonar_gaps": "12+8"}),
    ("No IMU; trim of 8°", {"trim_deg": 8}),
    ("No IMU; blackout in a turn", _SQUARE | {"blackouts": "23+3"}),
    ("No IMU; figure of eight; camera stalls for 2 s", {"path": "figure8", "camera_gaps": "12+2"}),
    ("IMU; blackout of 5 s", _IMU | {"blackouts": "15+5"}),
    ("MEMS IMU; camera stalls in a turn", _IMU | _MEMS | _SQUARE | {"camera_gaps": "21+8"}),
    ("Poor raw IMU; blackout of 3 s", _IMU | _POOR_MEMS | _RAW | {"blackouts": "20+3"}),
    (
        "Rates only; trim of −6°; sonar stalls for 5 s",
        _IMU | _MEMS | {"imu_form": "rates", "trim_deg": -6, "sonar_gaps": "20+5"},
    ),
    (
        "Orientation only; blackout in a turn",
        _IMU | _SQUARE | {"imu_form": "orientation", "blackouts": "10+3"},
    ),
    (
        "IMU at 10 Hz without gravity; camera stalls for 3 s",
        _IMU | _MEMS | {"imu_form": "no-gravity", "imu_rate": 10, "camera_gaps": "18+3"},
    ),
    ("MEMS IMU; blind descent", _IMU | _MEMS | _DESCENT),
    ("DVL; camera stalls for 10 s", _DVL | {"camera_gaps": "12+10"}),
    ("DVL, MEMS IMU; blackout in a turn", _DVL | _MEMS | _SQUARE | {"blackouts": "22+6"}),
    (
        "DVL, poor raw IMU; no bottom lock in a blackout",
        _DVL | _POOR_MEMS | _RAW | {"blackouts": "18+4", "dvl_gaps": "16+8"},
    ),
    (
        "DVL; trim of 8°; sonar and IMU stall",
        _DVL | {"trim_deg": 8, "sonar_gaps": "18+10", "imu_gaps": "25+2"},
    ),
    ("DVL, MEMS IMU; blind descent and ascent", _DVL | _MEMS | _DESCENT | {"ascent": 4}),
    ("DVL with no IMU; blackout of 4 s", {"sensors": "camera,mbes,dvl", "blackouts": "15+4"}),
]
DIVES = {
    seed: (name, replace(_BASE, seed=seed, **options))
    for seed, (name, options) in enumerate(_DIVES, 1)
}
_HEADER = (
    "Seed",
    "Dive",
    "End error (m)",
    "End sigma (m)",
    "Positions in 95 % bound (%)",
    "Poses in 95 % bound (%)",
    "Median χ² of position (2.4 is honest)",
    "Of pose (5.3 is honest)",
)


def _rows(seeds: Sequence[int]) -> Iterator[tuple[object, ...]]:
    pooled = []
    for seed in seeds:
        name, scenario = DIVES[seed]
        estimates = replay(recorded(scenario) / "bag", load_settings()).estimates
        # A camera's wrong clock puts stamps beyond the ends of truth.tum.
        stamps_ns = np.unique([estimate.stamp_ns for estimate in estimates])
        truth = Trajectory(stamps_ns / 1e9, Vehicle(scenario).pose_at(stamps_ns))
        pooled.append(pose_errors(estimates, truth))
        miss = np.linalg.norm(pose_differences(estimates, truth)[-1, :3])
        sigma = np.sqrt(estimates[-1].pose_covariance[:3, :3].trace())
        yield seed, name, miss, sigma, *_cells(*pooled[-1])
    yield None, "All", None, None, *_cells(*np.hstack(pooled))


def _cells(of_positions: Array, of_poses: Array) -> tuple[object, ...]:
    shares = np.mean(of_positions < POSITION_BOUND_95), np.mean(of_poses < BOUND_95)
    return *(f"{100 * share:.1f}" for share in shares), np.median(of_positions), np.median(of_poses)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, nargs="+", choices=DIVES, default=list(DIVES))
    rows = _rows(parser.parse_args().seeds)
    print_table("The pose's covariance, with rigs measured by tape (simulated)", _HEADER, rows)


if __name__ == "__main__":
    main()
