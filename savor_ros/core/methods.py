"""The odometry methods by name."""

from collections.abc import Callable

from savor_ros.core.altimeter.estimator import AltimeterEstimator
from savor_ros.core.estimate import Estimator
from savor_ros.core.fls.estimator import FlsEstimator
from savor_ros.core.paper.estimator import PaperEstimator
from savor_ros.core.settings import Settings
from savor_ros.core.window.estimator import WindowEstimator

_METHODS: dict[str, Callable[[Settings], Estimator]] = {
    "window": WindowEstimator,
    "monocular": WindowEstimator,
    "altimeter": AltimeterEstimator,
    "fls": FlsEstimator,
    "paper": PaperEstimator,
}


def make_estimator(settings: Settings) -> Estimator:
    return _METHODS[settings.odometry.method](settings)
