"""Gathers what is wrong with a bag while its replay is planned."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from savor_ros.core.errors import InputError
from savor_ros.onboard.sensors import health


@dataclass(frozen=True)
class PlanProblems:
    """The checks add to these lists and go on, so that one run names every problem."""

    faults: list[str] = field(default_factory=list)  # each stops the replay
    # What was assumed or skipped, and as a `Fault` what is wrong but does not stop it.
    notes: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    @contextmanager
    def catching(self, about: str = "") -> Iterator[None]:
        """Record an InputError as a fault instead of raising it."""
        try:
            yield
        except InputError as error:
            self.faults.append(health.about(about, str(error)))
