"""What the checks before a replay find."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from savor_ros.core.errors import InputError
from savor_ros.onboard.sensors import health


@dataclass(frozen=True)
class PlanProblems:
    faults: list[str] = field(default_factory=list)  # each stops the replay
    # What was assumed or skipped, and as a `Fault` what is wrong but does not stop it.
    notes: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    @contextmanager
    def catching(self, about: str = "") -> Iterator[None]:
        """Keep an InputError as a fault and go on, so that one run names them all."""
        try:
            yield
        except InputError as error:
            self.faults.append(health.about(about, str(error)))
