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
        2.0, "Error of the IMU's heading from true east at the start.", "deg", (0.001, 30)
    )
    heading_walk_deg: float = setting(
        0.03, "Random walk of the IMU's heading in one second.", "deg", (1e-4, 10)
    )
    heading_drift_deg: float = setting(
        0.01, "Likely size of the IMU's steady heading drift in one second.", "deg", (1e-6, 1)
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

    @property
    def active(self) -> bool:
        return self.dvl or self.loop_closure
