"""What is said to be wrong: by the odometry as it happens, and summed up over a dive."""

import re
from collections.abc import Iterable

from savor_ros.core.estimate import Estimate, TrackingState

PATIENCE = 2.0  # s; a shorter complaint is not worth a word
_MOST = 10
_MAX_KINDS = 100
_LONGEST_STEP = 5.0  # s; a longer one is a jump of the clock


def complaint(estimate: Estimate, has_dvl: bool) -> str | None:
    if estimate.state is TrackingState.TRACKING and not estimate.note:
        return None
    if has_dvl and estimate.state is TrackingState.INITIALISING:  # the DVL gives the scale
        return None
    return f"odometry is {estimate.state.value}: {estimate.note}".removesuffix(": ")


def without_figures(sentence: str) -> str:
    """A changed figure is no new complaint."""
    return re.sub(r"[-+\d.]+", "", sentence)


class Complaints:
    def __init__(self) -> None:
        self._kinds: dict[str, tuple[float, str]] = {}  # its seconds in all, and its last words
        self._time = float("inf")

    def add(self, time: float, sentences: Iterable[str]) -> None:
        """These have held since the call before."""
        span, self._time = time - self._time, time
        if not 0 < span < _LONGEST_STEP:
            return
        for kind, sentence in {without_figures(one): one for one in sentences}.items():
            if kind not in self._kinds and len(self._kinds) >= _MAX_KINDS:
                del self._kinds[min(self._kinds, key=lambda old: self._kinds[old][0])]
            self._kinds[kind] = self._kinds.get(kind, (0.0, ""))[0] + span, sentence

    def notes(self) -> list[str]:
        """The longest first."""
        return [
            f"for {seconds:.0f} s in all, {sentence.replace('odometry is ', 'odometry was ')}"
            for seconds, sentence in sorted(self._kinds.values(), reverse=True)[:_MOST]
            if seconds >= PATIENCE
        ]
