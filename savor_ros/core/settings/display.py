"""Parameters of what is published for viewers. The defaults fit a link of 1 Mbit/s."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class DisplaySettings:
    image_rate: float = setting(
        1.0, "Debug images; the compressed one takes about 200 kbit each.", "Hz", (0.01, 120)
    )
    path_poses: int = setting(
        400, "The most poses in `path`, spread over the dive; 640 bit each.", "", (2, 100_000)
    )
    map_points: int = setting(
        25_000, "The most points in `map`, spread over the dive; 128 bit each.", "", (100, 10**7)
    )
    map_period: float = setting(10.0, "Time between two `map` messages.", "s", (0.2, 3600))
    mesh: bool = setting(
        False, "Publish `mesh` while it is watched. It needs Open3D, and uses a core's idle time."
    )
    coarse_rate: float = setting(
        1200.0, "The most points a second in `seabed/coarse`; 320 bit each.", "Hz", (100, 10**6)
    )
