"""A rig estimate as named arrays, the form that its message and its stored file share.

Quantities go by name, so that a release reads what one with other quantities wrote.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from savor_ros.core.rig import QUANTITIES, RigEstimate

FIELDS = ("names", "values", "sigmas", "prior_sigmas", "up", "aids")


def to_fields(rig: RigEstimate) -> dict[str, Any]:
    """All finite: a quantity that is not goes back to its prior, and an unknown `up` is zero."""
    known = np.isfinite(rig.values) & np.isfinite(rig.sigmas)
    return {
        "names": [quantity.name for quantity in QUANTITIES],
        "values": np.where(known, rig.values, 0.0),
        "sigmas": np.where(known, rig.sigmas, rig.prior_sigmas),
        "prior_sigmas": rig.prior_sigmas,
        "up": rig.up if rig.up is not None and np.isfinite(rig.up).all() else np.zeros(3),
        "aids": list(rig.aids),
    }


def from_fields(fields: Mapping[str, Any]) -> RigEstimate:
    """A quantity that is not named is held. Raises ValueError if the arrays do not fit together."""
    columns = (np.array(fields[name], float) for name in ("values", "sigmas", "prior_sigmas"))
    rows = dict(zip(fields["names"], zip(*columns, strict=True), strict=True))
    table = np.array([rows.get(quantity.name, (0.0, 0.0, 0.0)) for quantity in QUANTITIES])
    up = np.array(fields["up"], float).reshape(3)
    if not (np.isfinite(table).all() and np.isfinite(up).all()):
        raise ValueError("a number is not finite")
    values, sigmas, prior_sigmas = table.T
    aids = tuple(map(str, fields["aids"]))
    return RigEstimate(values, sigmas, prior_sigmas, up if up.any() else None, aids)
