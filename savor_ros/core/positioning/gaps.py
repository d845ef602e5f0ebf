"""When an interval between two poses means that poses are missing."""

_GAP_INTERVALS = 5.0  # times the usual interval: a few dropped images are no gap
_MIN_GAP = 2.0  # s: over less, interpolation still follows the vehicle


def gap_threshold(usual_interval: float) -> float:
    """The interval between poses, in seconds, beyond which the track has a gap."""
    return max(_GAP_INTERVALS * usual_interval, _MIN_GAP)
