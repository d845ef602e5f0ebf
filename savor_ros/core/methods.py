"""The odometry methods by name."""

from collections.abc import Callable

from savor_ros.core.estimate import Estimator
from savor_ros.core.paper.estimator import PaperEstimator
from savor_ros.core.settings import Settings

_METHODS: dict[str, Callable[[Settings], Estimator]] = {
    "window": PaperEstimator,
    "paper": PaperEstimator,
}


def make_estimator(settings: Settings) -> Estimator:
    return _METHODS[settings.odometry.method](settings)
