"""Parameters of the pose graph and of loop closure."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class NavigationSettings:
    dvl: bool = setting(
        False, "Fuse DVL, IMU, pressure, GNSS and vision; `navigation` then owns `odom`."
    )
    loop_closure: bool = setting(False, "Recognise revisited ground, and correct `map` by it.")

    velocity_noise: float = setting(
        0.01, "Least noise of one DVL sample, used when the driver states less.", "m/s", (1e-4, 1)
    )
    heading_sigma_deg: float = setting(
        2.0, "Error of the IMU's heading from true east at the start.", "°", (0.001, 30)
    )
    heading_walk_deg: float = setting(
        0.03, "Random walk of the IMU's heading in one second.", "°", (1e-4, 10)
    )
    heading_drift_deg: float = setting(
        0.01, "Likely size of the IMU's steady heading drift in one second.", "°", (1e-6, 1)
    )
    water_density: float = setting(
        1025.0, "Turns pressure into depth; 1000 in fresh water.", "kg/m³", (900, 1300)
    )
    surface_pressure: float = setting(
        101325.0, "What the sensor reads at the surface; 0 for gauge pressure.", "Pa", (0, 2e5)
    )
    odometry_drift: float = setting(
        0.02,
        "Likely error of the odometry over distance. A loop that implies three times more is "
        "refused.",
        "",
        (1e-4, 0.3),
    )
    max_places: int = setting(
        400, "Views remembered for loop closure, about 70 kB each; then thinned.", "", (10, 20000)
    )

    pressure_unit: str = setting(
        "auto",
        "What the pressure sensor's driver gives. `auto` is Pa, unless the readings cannot be.",
        choices=("auto", "Pa", "mbar", "kPa", "psi", "bar"),
    )

    tilt_noise_deg: float = setting(0.3, "Noise of the IMU's roll and pitch.", "°", (1e-3, 30))
    yaw_noise_deg: float = setting(
        0.2, "Noise of one heading reading, apart from its bias and drift.", "°", (1e-3, 30)
    )
    turn_noise: float = setting(
        0.003,
        "Random walk of the heading over a turn of one radian: compass deviation, gyro scale.",
        "rad",
        (0, 1),
    )
    depth_noise: float = setting(
        0.03, "Noise of depth by pressure, swell included.", "m", (1e-4, 10)
    )
    dvl_scale_sigma: float = setting(
        0.005, "Likely scale error of the DVL, as from a wrong speed of sound.", "", (1e-5, 0.2)
    )
    dvl_tilt_sigma: float = setting(
        0.02, "Likely tilt of the DVL's mount, which turns distance into depth.", "rad", (0, 0.5)
    )
    bearing_noise: float = setting(
        0.004, "Noise of the bearing from the camera to a landmark.", "rad", (1e-5, 0.1)
    )
    gnss_noise: float = setting(
        3.0, "Noise of a fix, east and north, when its driver states none.", "m", (0.02, 30)
    )

    @property
    def active(self) -> bool:
        return self.dvl or self.loop_closure
