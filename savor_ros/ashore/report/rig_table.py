"""Words the rig's estimated corrections for people, in their usual units."""

import math
from typing import Any, NamedTuple

import numpy as np

from savor_ros.core.rig import QUANTITIES, Quantity, RigEstimate

NOT_SHOWN = "not shown by this dive"

_SIGNIFICANT = 3.0  # sigmas from zero at which a correction is no chance
_LARGE = 0.5  # of its prior's sigma
_MOST_NAMED = 3
_MOST_DECIMALS = 5


class RigRow(NamedTuple):
    label: str
    correction: str  # such as "+1.52 ± 0.13 %", or `NOT_SHOWN`
    prior: str  # such as "± 2 %"


def rig_rows(rig: RigEstimate) -> list[RigRow]:
    """A row for each quantity that is not held."""
    columns = zip(QUANTITIES, rig.values, rig.sigmas, rig.prior_sigmas, rig.is_shown, strict=True)
    return [
        RigRow(
            quantity.label,
            _measured(quantity, value, sigma) if is_shown else NOT_SHOWN,
            _with_unit(f"± {prior * quantity.per_si:g}", quantity),
        )
        for quantity, value, sigma, prior, is_shown in columns
        if prior > 0
    ]


def rig_figures(rig: RigEstimate) -> dict[str, Any]:
    """For summary.json. Each value and sigma is in the unit beside it."""
    columns = zip(QUANTITIES, rig.values, rig.sigmas, rig.is_shown, strict=True)
    return {
        quantity.name: {
            "value": value * quantity.per_si,
            "sigma": sigma * quantity.per_si,
            "unit": quantity.unit,
            "shown": is_shown,
        }
        for quantity, value, sigma, is_shown in columns
    } | {"aids": rig.aids}


def calibration_advice(rig: RigEstimate) -> str | None:
    """A sentence that names the largest corrections, if the dive showed any that is large."""
    sizes = np.abs(rig.values)
    is_large = (
        rig.is_shown & (sizes > _SIGNIFICANT * rig.sigmas) & (sizes > _LARGE * rig.prior_sigmas)
    )
    places = sorted(np.flatnonzero(is_large), key=lambda i: -sizes[i] / rig.prior_sigmas[i])
    if not places:
        return None
    named = [
        f"{QUANTITIES[i].label} {_measured(QUANTITIES[i], rig.values[i], rig.sigmas[i])}"
        for i in places[:_MOST_NAMED]
    ]
    named += [f"and {len(places) - _MOST_NAMED} more"] * (len(places) > _MOST_NAMED)
    return (
        f"The rig is not as stated ({'; '.join(named)}). The odometry corrected that as it went; "
        "to have it right from the first pose, run `savor calibrate` on the bag and pass the "
        "result as --params."
    )


def _measured(quantity: Quantity, value: float, sigma: float) -> str:
    """A value with its sigma and unit, rounded to two digits of the sigma."""
    value, sigma = value * quantity.per_si, sigma * quantity.per_si
    decimals = min(max(1 - math.floor(math.log10(max(sigma, 1e-12))), 0), _MOST_DECIMALS)
    text = f"{round(value, decimals) + 0.0:+.{decimals}f} ± {sigma:.{decimals}f}"
    return _with_unit(text, quantity)


def _with_unit(number: str, quantity: Quantity) -> str:
    return f"{number}{'' if quantity.unit in ('', '°') else ' '}{quantity.unit}"
