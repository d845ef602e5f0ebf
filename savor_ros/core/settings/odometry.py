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
        0.1, "An image stops waiting once ranges come this close to its stamp.", "s", (0, 10)
    )
    max_coast: float = setting(
        3.0, "How long the last motion is continued before the state is `lost`.", "s", (0, 600)
    )
    features: int = setting(180, "Corners kept in track; time grows with them.", "", (20, 5000))
    level: str = setting(
        "steady",
        "What keeps roll and pitch from drifting: the vehicle's `steady` mean attitude, or the "
        "`imu`, which also starts `odom` level. `off` suits a vehicle with no usual attitude.",
        choices=("steady", "imu", "off"),
    )
