"""The few lines that tell an operator how the survey is doing."""

import math
import textwrap
from collections.abc import Iterable

import numpy as np

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.faults.fault import Fault, Severity

_TIMEOUT = 3.0  # s
_COLUMNS, _FAULT_LINES = 52, 3
_STATES = {TrackingState.TRACKING: Severity.ADVICE, TrackingState.LOST: Severity.ERROR}
_TO_ASCII = str.maketrans({"°": " deg", "±": "+-", "×": "x", "−": "-", "–": "-", "→": "->"})


def caption(estimate: Estimate | None, age: float, faults: Iterable[Fault]) -> tuple[str, Severity]:
    """The state of the newest estimate, `age` seconds old, and the first of the worst faults.

    It is ASCII, as RViz's font has no more.
    """
    if estimate is None:
        state, severity = "no pose yet", Severity.WARNING
    elif age > _TIMEOUT:
        state, severity = f"no pose for {age:.0f} s", Severity.ERROR
    else:
        state, severity = _state(estimate), _STATES.get(estimate.state, Severity.WARNING)
    lines = [state]
    if worst := max(faults, key=lambda fault: fault.severity.rank, default=None):
        text = f"[{worst.code}] {worst.cause}".translate(_TO_ASCII)
        lines += textwrap.wrap(text, _COLUMNS, max_lines=_FAULT_LINES, placeholder=" ...")
        severity = max(severity, worst.severity, key=lambda one: one.rank)
    return "\n".join(lines).encode("ascii", "replace").decode(), severity


def _state(estimate: Estimate) -> str:
    sigma = math.sqrt(abs(np.trace(estimate.pose_covariance[:3, :3])))
    altitude = f", altitude {estimate.altitude:.1f} m" * math.isfinite(estimate.altitude)
    return f"{estimate.state.value}{altitude}, sigma {sigma:.2f} m"
