"""Stamps and durations as people read them."""

from datetime import datetime, timedelta, timezone

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def utc(stamp: float) -> str:
    """In ISO 8601, to the nearest second."""
    return (_EPOCH + timedelta(seconds=round(stamp))).strftime("%Y-%m-%dT%H:%M:%SZ")


def hours_minutes_seconds(seconds: float) -> str:
    """As a video player shows them."""
    minutes, rest = divmod(max(round(seconds), 0), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"
