"""Parameters of the paper's odometry."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class PaperSettings:
    detector: str = setting("orb", "Feature type.", choices=("orb", "sift", "akaze"))
    features: int = setting(2000, "The most features taken from an image.", "", (50, 20000))
    ratio: float = setting(0.85, "Lowe's ratio; less keeps fewer matches.", "", (0.1, 1))
    length_tolerance: float = setting(
        0.25, "How far a match's length may lie from the median's, as a fraction.", "", (0.01, 10)
    )
    direction_tolerance_deg: float = setting(
        15.0, "How far a match's direction may lie from the circular median.", "°", (0.1, 180)
    )
    pings: str = setting(
        "all", "Use every ping between two images, or the middle one.", choices=("all", "one")
    )
    beams: str = setting("all", "Use every beam, or the central one.", choices=("all", "one"))
