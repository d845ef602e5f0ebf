"""Thins a stream of stamps to a rate."""

from savor_ros.core.measurements import TIME_JUMP_NS


class Pacer:
    """A rate limiter. It passes the stamp nearest each tick, so that jitter drops no frame."""

    def __init__(self, rate: float) -> None:
        self._period_ns = 1e9 / rate
        self._last_ns: int | None = None
        self._ahead_ns = 0.0  # from the newest stamp to the next tick

    def due(self, stamp_ns: int) -> bool:
        step = None if self._last_ns is None else stamp_ns - self._last_ns
        if step is not None and -TIME_JUMP_NS <= step <= 0:  # doubled or overtaken
            return False
        self._last_ns = stamp_ns
        if step is None or step < 0:  # the first, or time has jumped back
            self._ahead_ns = self._period_ns
            return True
        self._ahead_ns -= step
        if self._ahead_ns > min(step, self._period_ns) / 2:
            return False
        late = self._ahead_ns < -self._period_ns / 2
        self._ahead_ns = self._period_ns + (0.0 if late else self._ahead_ns)
        return True
