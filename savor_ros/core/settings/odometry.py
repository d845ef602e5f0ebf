"""Parameters that every odometry method shares."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class OdometrySettings:
    method: str = setting(
        "window",
        "The estimator. `monocular` is `window` with no range source, so of arbitrary scale.",
        choices=("window", "monocular", "paper", "altimeter", "fls"),
    )
    max_wait: float = setting(
        0.5, "How long an image waits for the ranges of its interval.", "s", (0, 10)
    )
    range_slack: float = setting(
        0.1,
        "An image is tracked with the ranges up to the first that comes this close to its stamp.",
        "s",
        (0, 10),
    )
    max_coast: float = setting(
        3.0, "How long poses go on with no camera or DVL before they are `lost`.", "s", (0, 600)
    )
    features: int = setting(180, "Corners kept in track; time grows with them.", "", (20, 5000))
    level: str = setting(
        "steady",
        "What keeps roll and pitch from drifting when no IMU does: the vehicle's `steady` mean "
        "attitude, or nothing (`off`). `imu` requires an IMU, and trusts it at any tilt.",
        choices=("steady", "imu", "off"),
    )
    keyframes: int = setting(
        9, "Keyframes solved together; more reach a sonar further astern.", "", (4, 25)
    )
    pixel_noise: float = setting(
        0.03, "Least noise of a tracked feature; more is learnt from the fit.", "px", (0.001, 10)
    )
    range_noise: float = setting(
        0.002, "Least noise of one return, as a fraction of its range.", "", (1e-4, 0.1)
    )
    gyro_noise: float = setting(
        5e-4,
        "The gyro's random walk in one second. At four times this it is left out.",
        "rad",
        (1e-6, 1),
    )
    attitude_noise_deg: float = setting(
        0.3,
        "Noise of the IMU's roll and pitch. At four times this they are left out.",
        "°",
        (1e-3, 30),
    )
    depth_noise: float = setting(
        0.02,
        "Noise of depth by pressure, swell included. At four times this it is left out.",
        "m",
        (1e-4, 10),
    )
    accelerometer_tilt_noise_deg: float = setting(
        1.5, "Added to that of an IMU with no orientation, whose mean force is used.", "°", (0, 30)
    )
    gyro_bias_walk: float = setting(
        1e-5, "The random walk of the gyro's bias in one second.", "rad/s", (0, 0.1)
    )
    clock_walk: float = setting(
        1e-4, "That of the sonar's and the IMU's clocks against the camera's.", "s", (0, 0.1)
    )
    accelerometer_noise: float = setting(
        0.003,
        "The least random walk of the accelerometer's velocity in one second. More is learnt from "
        "the scatter of its readings.",
        "m/s",
        (1e-5, 10),
    )
    accelerometer_bias_walk: float = setting(
        5e-4, "The random walk of the accelerometer's bias in one second.", "m/s²", (0, 1)
    )
    dvl_noise: float = setting(
        0.01,
        "Least noise of one DVL sample, used when the driver states less. At four times its noise "
        "the DVL is left out.",
        "m/s",
        (1e-4, 1),
    )
    fast_rate: float = setting(50.0, "The rate of `odom/fast`.", "Hz", (1, 200))
