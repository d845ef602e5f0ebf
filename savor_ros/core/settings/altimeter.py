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
    range_noise: float = setting(
        0.005, "Noise of one echo, as a fraction of its range.", "", (1e-4, 0.2)
    )
    pixel_noise: float = setting(
        0.15, "Noise of a tracked feature, beyond what its patch's fit shows.", "px", (0.001, 10)
    )
    scale_sigma: float = setting(
        0.005, "Likely scale error of all echoes, as from a wrong speed of sound.", "", (0, 0.2)
    )
