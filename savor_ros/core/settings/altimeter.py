"""Parameters of the altimeter odometry."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class AltimeterSettings:
    features: int = setting(120, "FAST corners kept in track; time grows with them.", "", (5, 1000))
    roughness: float = setting(
        0.06, "How far features may stand from a flat bed, over the altitude.", "", (0.001, 0.3)
    )
    attitude_noise_deg: float = setting(
        0.1, "Error of the IMU's attitude at an image, less any steady part.", "°", (0.001, 5)
    )
