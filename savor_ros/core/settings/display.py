"""Parameters of what is published for viewers. The defaults fit a link of 1 Mbit/s."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting

_ODOMETRY, _ACCUMULATOR = ("sonar_visual_odometry",), ("cloud_accumulator",)


@dataclass(frozen=True)
class DisplaySettings:
    image_rate: float = setting(
        1.0,
        "Debug images; the compressed one takes about 200 kbit each.",
        "Hz",
        (0.01, 120),
        adjustable_on=_ODOMETRY,
    )
    path_poses: int = setting(
        400,
        "The most poses in `path`, spread over the dive; 640 bit each. With the preset `dvl`, "
        "`navigation` publishes `path`.",
        "",
        (2, 100_000),
        adjustable_on=(*_ODOMETRY, "navigation"),
    )
    map_points: int = setting(
        25_000,
        "The most points in `map`, spread over the dive; 128 bit each.",
        "",
        (100, 10**7),
        adjustable_on=_ACCUMULATOR,
    )
    map_period: float = setting(
        10.0, "Time between two `map` messages.", "s", (0.2, 3600), adjustable_on=_ACCUMULATOR
    )
    mesh: bool = setting(
        False,
        "Publish `mesh` while it is watched. It needs Open3D, and uses a core's idle time.",
        adjustable_on=_ACCUMULATOR,
    )
    coarse_rate: float = setting(
        1200.0,
        "The most points a second in `seabed/coarse`; 320 bit each.",
        "Hz",
        (100, 10**6),
        adjustable_on=_ACCUMULATOR,
    )
