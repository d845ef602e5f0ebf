"""Parameters of the imaging-sonar odometry."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class FlsSettings:
    threshold: float = setting(
        0.6,
        "A return is strong above this fraction of the equalised scan's brightest; less takes in "
        "side lobes and fish.",
        "",
        (0.05, 0.95),
    )
    min_range: float = setting(
        0.3, "Nearer echoes are the sonar's own ringing, or the vehicle.", "m", (0, 50)
    )
    max_offset: float = setting(
        0.06, "A scan further than this in time from every image is not used.", "s", (0, 1)
    )
    ratio: str = setting(
        "likelihood",
        "How the depth ratio is taken from the matches. The others are the paper's baselines.",
        choices=("likelihood", "mean", "median", "central"),
    )
    scale_sigma: float = setting(
        0.004, "Likely scale error of all returns, as from a wrong speed of sound.", "", (0, 0.2)
    )
