"""Parameters of the live pipe tracker."""

from dataclasses import dataclass

from savor_ros.core.settings.declaration import setting


@dataclass(frozen=True)
class PipeSettings:
    enabled: bool = setting(False, "Track a pipe in the multibeam's swaths.")
