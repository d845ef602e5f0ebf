"""Estimates of a rig, made to order."""

import numpy as np

from savor_ros.core.rig import QUANTITIES, RigEstimate


def found_rig(up=None, aids=(), **quantities):
    """Each quantity as its value, or as (value, sigma, prior sigma). The others are held."""
    rows = [quantities.pop(quantity.name, (0.0, 0.0, 0.0)) for quantity in QUANTITIES]
    assert not quantities
    table = np.array([row if isinstance(row, tuple) else (row, 1e-3, 0.02) for row in rows])
    return RigEstimate(*table.T, None if up is None else np.array(up, float), aids)
