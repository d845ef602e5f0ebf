"""`Fault`, in which anything wrong is reported, and `Kind`, its entry in the catalogue."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

_WORDS, _TIMES = ("code", "cause", "fix", "source", "subject"), ("start", "end", "noticed")


class Severity(Enum):
    ADVICE = "advice"  # corrected or harmless: the stated uncertainty holds
    WARNING = "warning"  # the stated uncertainty may not hold
    ERROR = "error"  # the track is wrong, or there is none

    @property
    def rank(self) -> int:
        return list(Severity).index(self)


class Fault(str):
    """A code, a severity, a cause, a fix and the stretch affected.

    It is also its own message, "cause; fix". So it passes as it is wherever a sentence is taken:
    as a note, as an estimate's note, or inside an InputError.
    """

    code: str
    severity: Severity
    cause: str
    fix: str
    start: float | None  # stamps in seconds; None stands for that end of the dive
    end: float | None
    noticed: float | None  # the stamp at which it was first told
    source: str  # the node that reported it; empty in a replay
    subject: str  # tells apart faults that share a code, such as two silent topics
    doubt: float  # m by which it may have shifted the track sideways, which the bounds then cover
    doubts_all: bool  # that holds for the whole dive, and not only for its stretch

    def __new__(
        cls,
        code: str,
        severity: Severity,
        cause: str,
        fix: str = "",
        start: float | None = None,
        end: float | None = None,
        noticed: float | None = None,
        source: str = "",
        subject: str = "",
        doubt: float = 0.0,
        doubts_all: bool = False,
    ) -> "Fault":
        fault = super().__new__(cls, f"{cause}; {fix}" if fix else cause)
        fault.code, fault.severity, fault.cause, fault.fix = code, severity, cause[:], fix
        fault.start, fault.end, fault.noticed = start, end, noticed
        fault.source, fault.subject = source, subject
        fault.doubt, fault.doubts_all = doubt, doubts_all
        return fault

    def __str__(self) -> str:
        """Itself, so that the text of an error that was raised with it still has the code."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Fault, tuple(vars(self).values())

    @property
    def message(self) -> str:
        """As a plain string."""
        return self[:]

    @property
    def line(self) -> str:
        """As a log or a terminal shows it."""
        return f"[{self.code}] {self.message}"

    @property
    def identity(self) -> tuple[str, str, str]:
        """What stays the same while its figures and its stretch change."""
        return self.source, self.code, self.subject

    def but(self, **changes: Any) -> "Fault":
        return Fault(**vars(self) | changes)

    def at_most(self, severity: Severity) -> "Fault":
        return self.but(severity=severity) if self.severity.rank > severity.rank else self

    def record(self) -> dict[str, Any]:
        """For JSON."""
        return vars(self) | {"severity": self.severity.value, "message": self.message}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Fault":
        """Raises ValueError for what `record` did not give."""
        try:
            fields: dict[str, Any] = {key: str(record[key]) for key in _WORDS}
            fields |= {key: float(record[key]) for key in _TIMES if record.get(key) is not None}
            fields["doubt"] = float(record.get("doubt", 0.0))
            fields["doubts_all"] = str(record.get("doubts_all")) == "True"  # text on a topic
            return cls(severity=Severity(record["severity"]), **fields)
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"no record of a fault: {error}") from error


@dataclass(frozen=True)
class Kind:
    """An entry of the catalogue. Its cause and fix may hold {fields}, filled when it is found."""

    code: str
    severity: Severity
    cause: str
    fix: str
    is_symptom: bool = False  # another fault may be behind it, so it is told after the others
    is_lasting: bool = False  # it was there from the start, whenever it came to light

    def __call__(self, **fields: object) -> Fault:
        return self.worded(self.cause.format(**fields), self.fix.format(**fields))

    def worded(self, cause: str, fix: str = "") -> Fault:
        """In words that say more than the catalogue's."""
        return Fault(self.code, self.severity, cause, fix)

    def of(self, sentence: str) -> Fault:
        """A sentence as a fault of this kind, unless it is a fault already."""
        return sentence if isinstance(sentence, Fault) else self.worded(sentence)
