"""Turns an estimate's tracking state and note into a fault."""

from savor_ros.core.estimate import Estimate, TrackingState
from savor_ros.core.faults import kinds
from savor_ros.core.faults.fault import Fault, Severity

_BY_STATE = {
    TrackingState.INITIALISING: kinds.INITIALISING,
    TrackingState.TRACKING: kinds.NOTE,
    TrackingState.COASTING: kinds.COASTING,
    TrackingState.LOST: kinds.LOST,
}


def tracking_faults(estimate: Estimate, name: str, has_dvl: bool = False) -> list[Fault]:
    """The fault that the estimate shows, in a list that is empty if there is none.

    With `has_dvl`, the estimate is of the camera alone and dead reckoning bridges its gaps, so a
    gap is only advice.
    """
    state = estimate.state
    if state is TrackingState.TRACKING and not estimate.note:
        return []
    if has_dvl and state is TrackingState.INITIALISING:  # the DVL gives the scale
        return []
    fault = _BY_STATE[state].of(estimate.note)
    if state is not TrackingState.TRACKING:
        cause = f"{name} is {state.value}: {fault.cause}".removesuffix(": ")
        fault = fault.but(cause=cause, fix=kinds.KINDS[fault.code].fix)
    is_bridged = has_dvl and (
        state is not TrackingState.TRACKING or fault.code == kinds.FEW_FEATURES.code
    )
    return [fault.at_most(Severity.ADVICE) if is_bridged else fault]
