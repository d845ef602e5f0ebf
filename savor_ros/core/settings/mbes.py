"""Parameters of the multibeam denoiser."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class MbesSettings:
    median_beams: int = setting(
        1, "Beams on each side in the median; more rounds off narrow objects.", "", (0, 10)
    )
    max_gap: float = setting(
        0.25,
        "Pings further apart are not filtered together, and a ping waits no longer for the next. "
        "0 filters each ping alone.",
        "s",
        (0, 5),
    )
