"""Parameters of the pipe follower."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting

_NODE = ("pipe_follower",)


@dataclass(frozen=True)
class FollowerSettings:
    enabled: bool = setting(False, "Run the `pipe_follower` node, which can steer the vehicle.")
    speed: float = setting(
        0.5, "The speed along the pipe, over the ground.", "m/s", (0, 3), adjustable_on=_NODE
    )
    height: float = setting(
        3.0, "The height of `base_link` over the pipe's top.", "m", (0.3, 30), adjustable_on=_NODE
    )
    offset: float = setting(
        0.0,
        "How far to the left of the pipe to fly. The pipe must stay within the swath.",
        "m",
        (-20, 20),
        adjustable_on=_NODE,
    )
    min_altitude: float = setting(
        1.5, "The least height over the seabed. It overrides `follower.height`.", "m", (0.1, 30)
    )
    search_time: float = setting(
        0.0,
        "How long to creep straight ahead after a start with no pipe in sight. With 0, such a "
        "start is refused.",
        "s",
        (0, 600),
    )
    max_surge: float = setting(1.0, "The limit of the command along x.", "m/s", (0.05, 5))
    max_sway: float = setting(
        0.5,
        "The limit of the command along y. Where that is too little, the vehicle is turned into "
        "the current, so 0 suits one that cannot move sideways.",
        "m/s",
        (0, 5),
    )
    max_heave: float = setting(0.3, "The limit of the command along z.", "m/s", (0.01, 5))
    max_yaw_rate_deg: float = setting(15.0, "The limit of the command about z.", "°/s", (0.5, 90))
    max_acceleration: float = setting(
        0.5, "How fast the command may change. A stop is immediate.", "m/s²", (0.01, 10)
    )
    response_time: float = setting(
        1.5, "About how long the vehicle takes to reach 63 % of a new speed.", "s", (0.1, 10)
    )
    pose_timeout: float = setting(
        0.5, "The silence of `odom/fast` after which the command is zero.", "s", (0.05, 5)
    )
    track_timeout: float = setting(
        1.5, "The age of `pipe/track` or of `status` at which the command is zero.", "s", (0.2, 10)
    )
    resume_time: float = setting(
        2.0,
        "The follower goes on by itself if a stale input returns within this time. After that it "
        "waits to be started again.",
        "s",
        (0, 60),
    )
