"""Parameters of the cloud."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class CloudSettings:
    density: int = setting(
        32000,
        "Points a metre of track where the ground is 5 m away and swept across the whole view. "
        "CPU and disk grow with it.",
        "1/m",
        (500, 1_000_000),
    )
    even_light: bool = setting(
        True, "Divide out the lamp's fall-off and changes of exposure; off keeps the raw colours."
    )
    directory: str = setting(
        "~/savor_dives",
        "Where the live accumulator stores dives, each in a folder named by its start time.",
    )
    save_on_exit: bool = setting(
        True, "Do as `save_map` when the accumulator stops. The tiles are always stored."
    )
