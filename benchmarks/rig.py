"""The default odometry on rigs with errors, and how well it and `savor calibrate` find them.

    python -m benchmarks.rig [--only TABLE …]

The first run renders five dives of 375 m and thirty short ones: 20 GB, and an hour on two cores.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.calibration.patch_test import patch_test
from savor_ros.ashore.evaluation.accuracy import Evaluation, evaluate
from savor_ros.ashore.evaluation.consistency import BOUND_95, motion_covariance, motion_errors
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.replay import replay
from savor_ros.core.estimate import Estimate
from savor_ros.core.geometry import Array, invert, pose_to_vector
from savor_ros.core.rig import QUANTITIES, RigEstimate
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.rig import Rig
from savor_ros.simulation.scenario import Scenario

_AIDED = "camera,mbes,imu,pressure"
_SHORT = Scenario(length=70, camera_rate=5, flaws="rig")
_SWIVEL = Scenario(
    path="swivel", length=21, altitude=2, width=640, height=480, readout=0.03, exposure=0.01
)
_CASES = {
    "Onto a 15 % slope, IMU in the bag": Scenario(length=70, slope=0.15, sensors="camera,mbes,imu"),
    "The same with no IMU": Scenario(length=70, slope=0.15),
    "Every flaw: port, shutter, blur, sound speed": replace(_SHORT, flaws="all"),
    "The same with IMU and pressure": replace(_SHORT, flaws="all", sensors=_AIDED),
    "Speed of sound 1 % off": replace(_SHORT, flaws="none", sound_speed_error=0.01),
    "Flawed rig over a flat bed with no pipe": replace(_SHORT, relief=0, pipe_diameter=0),
    "Turning on the spot, 30 ms shutter": _SWIVEL,
}
_Row = tuple[object, ...]


@dataclass(frozen=True, eq=False)
class _Run:
    scenario: Scenario
    estimates: list[Estimate]
    truth: Trajectory
    evaluation: Evaluation

    @classmethod
    def of(cls, scenario: Scenario) -> "_Run":
        directory = recorded(scenario)
        result = replay(directory / "bag", load_settings())
        truth = read_tum(directory / "truth.tum")
        return cls(scenario, result.estimates, truth, evaluate(result.trajectory, truth))

    @property
    def in_bound(self) -> float:
        return 100 * float(np.mean(motion_errors(self.estimates, self.truth) < BOUND_95))

    def drift(self, of_camera: bool) -> float:
        """The horizontal end error from a common start, in per cent of the path.

        The camera's is free of what no dive shows: the error of its own mount, and of its clock.
        """
        ends, rig = (self.estimates[0], self.estimates[-1]), Rig(self.scenario)
        found = np.array([one.odom_from_base for one in ends])
        true = self.truth.at([one.time - of_camera * rig.flaws.camera_clock_error for one in ends])
        if of_camera:
            found, true = found @ rig.mounts["camera"], true @ rig.base_from_camera
        error = (true[0] @ invert(found[0]) @ found[1] - true[1])[:2, 3]
        return 100 * float(np.linalg.norm(error)) / self.evaluation.path_length


def main() -> None:
    tables = {"long": _long, "seeds": _seeds, "cases": _cases, "blackouts": _blackouts}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    for name in parser.parse_args().only:
        tables[name]()


def _long() -> None:
    def rows() -> Iterator[_Row]:
        for flaws in ("rig", "none"):
            for seed in range(1, 6):
                run = _Run.of(Scenario(seed=seed, flaws=flaws))
                drifts = run.drift(of_camera=True), run.drift(of_camera=False)
                yield flaws, seed, run.evaluation.ate_percent, *drifts, run.in_bound

    header = "Flaws", "Seed", "ATE (%)", "Camera's drift (%)", "Base's drift (%)", "In bound (%)"
    print_table("375 m, camera and multibeam alone (simulated)", header, rows())


def _seeds() -> None:
    errors: dict[str, list[Array]] = {"online": [], "`savor calibrate`": []}
    sigmas: dict[str, list[Array]] = {name: [] for name in errors}

    def rows() -> Iterator[_Row]:
        for seed in range(1, 21):
            run = _Run.of(scenario := replace(_SHORT, seed=seed))
            with Bag(recorded(scenario) / "bag") as bag:
                rigs = run.estimates[-1].rig, patch_test(bag, load_settings()).rig
            for name, rig in zip(errors, rigs, strict=True):
                assert rig is not None
                errors[name].append(_errors(rig, scenario))
                sigmas[name].append(rig.sigmas)
            yield seed, run.evaluation.ate_percent, run.in_bound

    print_table("70 m with a flawed rig (simulated)", ("Seed", "ATE (%)", "In bound (%)"), rows())
    found = [(np.array(errors[name]), np.array(sigmas[name])) for name in errors]
    used = np.flatnonzero(found[0][1].all(axis=0))
    table: list[_Row] = []
    for index in used:
        quantity = QUANTITIES[index]
        cells = [(np.sqrt(np.mean(e[:, index] ** 2)), np.median(s[:, index])) for e, s in found]
        table.append((quantity.label, quantity.unit, *quantity.per_si * np.ravel(cells)))
    within = [100 * np.mean(np.abs(e[:, used]) < 3 * s[:, used]) for e, s in found]
    table.append(("within 3σ", "%", within[0], None, within[1], None))
    header = [f"{name}, {what}" for name in errors for what in ("RMS error", "sigma")]
    print_table("The rig as found on those dives", ("Quantity", "Unit", *header), table)


def _errors(rig: RigEstimate, scenario: Scenario) -> Array:
    true = Rig(scenario).corrections
    return rig.values - [true[quantity.name] for quantity in QUANTITIES]


def _cases() -> None:
    def rows() -> Iterator[_Row]:
        for name, scenario in _CASES.items():
            run = _Run.of(scenario)
            result = run.evaluation
            yield name, result.ate.rmse, result.ate_percent, result.end_error, run.in_bound

    header = "Case", "ATE (m)", "ATE (%)", "End error (m)", "In bound (%)"
    print_table("Other dives (simulated)", header, rows())


def _blackouts() -> None:
    def rows() -> Iterator[_Row]:
        for sensors in ("camera,mbes", _AIDED):
            dives = (
                Scenario(seed, sensors, length=25, camera_rate=5, blackouts="20+6")
                for seed in range(1, 6)
            )
            errors = np.array([_blind_error(_Run.of(dive)) for dive in dives])
            yield sensors, *np.sqrt(np.mean(errors**2, axis=0))

    header = "Sensors", "Error (m)", "Stated (m)", "Error of heading (°)", "Stated (°)"
    print_table("Across a blackout of 6 s, RMS of five seeds (simulated)", header, rows())


def _blind_error(run: _Run) -> tuple[float, ...]:
    """The error of the motion from the last pose before the blackout to the first one after it."""
    blind = [index for index, one in enumerate(run.estimates) if index > 5 and not one.inliers]
    span = run.estimates[blind[0] - 1 : blind[-1] + 1]
    first, last = run.truth.at([span[0].time, span[-1].time])
    motion = invert(span[0].odom_from_base) @ span[-1].odom_from_base
    error = pose_to_vector(invert(invert(first) @ last) @ motion)
    variances = motion_covariance(span).diagonal()
    turns = np.degrees([error[5], np.sqrt(variances[5])])
    return float(np.linalg.norm(error[:3])), float(np.sqrt(variances[:3].sum())), *turns


if __name__ == "__main__":
    main()
