"""Parameters of acoustic structure from motion."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class StructureSettings:
    enabled: bool = setting(False, "Start `sonar_structure` with the other nodes.")
    odometry_topic: str = setting(
        "odom", "The nav_msgs/Odometry that places the scans; in murky water, the vehicle's own."
    )
    contrast: float = setting(
        0.22,
        "How far a spot must outshine its surroundings, of full scale; less takes in speckle.",
        "",
        (0.01, 1),
    )
    range_sigma: float = setting(
        0.005, "Error of a spot's range, if more than half a cell.", "m", (1e-4, 1)
    )
    bearing_sigma_deg: float = setting(
        0.2, "Error of a spot's bearing, if more than half a beam.", "°", (0.01, 5)
    )
    position_walk: float = setting(
        0.005, "Random walk of the odometry's position in one second.", "m", (1e-4, 0.5)
    )
    attitude_walk_deg: float = setting(
        0.1, "Random walk of the odometry's attitude in one second.", "°", (1e-3, 5)
    )
    max_landmarks: int = setting(
        20000, "Landmarks kept; those seen longest ago make way.", "", (10, 1_000_000)
    )
