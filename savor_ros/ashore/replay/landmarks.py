"""Maps an imaging sonar's landmarks during a replay."""

from pathlib import Path

from savor_ros.ashore.importing.observations import write_landmarks
from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.geometry import Array
from savor_ros.core.measurements import SonarScan
from savor_ros.core.settings import Settings
from savor_ros.core.trajectory import Trajectory
from savor_ros.onboard.odometry.shift import Shift
from savor_ros.papers.structure.mapper import StructureMapper
from savor_ros.papers.structure.problem import Landmarks

_MEASURED = (TrackingState.TRACKING, TrackingState.COASTING)


class LandmarkRun:
    """Feeds a `StructureMapper` with the `recorded` odometry, or else with the estimates."""

    def __init__(self, settings: Settings, recorded: Trajectory | None) -> None:
        self.mapper = StructureMapper(settings)
        self._recorded, self._given = recorded, 0

    def add_scan(self, scan: SonarScan, base_from_sensor: Array) -> None:
        self.mapper.add_scan(scan, base_from_sensor)
        track = self._recorded
        while track is not None and self._given < len(track):
            if self._given and track.times[self._given - 1] >= scan.time:
                break
            self.mapper.add_pose(track.times[self._given], track.poses[self._given])
            self._given += 1
        self._step()

    def add_estimate(self, estimate: Estimate) -> None:
        if self._recorded is None and estimate.state in _MEASURED:
            self.mapper.add_pose(estimate.time, estimate.odom_from_base)
            self._step()

    def landmarks(self, shift: Shift) -> Landmarks:
        """In the odometry's frame. `shift` leads there from the frame of the estimates."""
        found = self.mapper.landmarks
        return found if self._recorded is not None else shift.of_landmarks(found)

    def _step(self) -> None:
        while self.mapper.step() is not None:
            pass


def save_landmarks(directory: Path, landmarks: Landmarks) -> str:
    """Write landmarks.csv, and say so."""
    path = directory / "landmarks.csv"
    write_landmarks(path, landmarks, list(map(str, range(landmarks.ids.max(initial=0) + 1))))
    return f"Wrote {len(landmarks.ids)} sonar landmarks to {path}"
