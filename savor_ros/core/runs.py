"""Unbroken stretches of a condition."""

import numpy as np

from savor_ros.core.geometry import Array


def runs(flags: Array) -> list[tuple[int, int]]:
    """The first and the last index of each stretch of true values."""
    changes = np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))
    return [(start, stop - 1) for start, stop in changes.reshape(-1, 2).tolist()]
