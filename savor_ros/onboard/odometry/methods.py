"""The odometry methods by name."""

from collections.abc import Callable

from savor_ros.core.estimate import Estimator
from savor_ros.core.rig import RigEstimate
from savor_ros.core.settings import Settings
from savor_ros.onboard.odometry.window.estimator import WindowEstimator
from savor_ros.papers.altimeter.estimator import AltimeterEstimator
from savor_ros.papers.fls.estimator import FlsEstimator
from savor_ros.papers.savor.estimator import PaperEstimator

_PAPERS: dict[str, Callable[[Settings], Estimator]] = {
    "altimeter": AltimeterEstimator,
    "fls": FlsEstimator,
    "paper": PaperEstimator,
}


def make_estimator(settings: Settings, rig: RigEstimate | None = None) -> Estimator:
    """`rig` is what an earlier estimator of the same dive had found, for one that calibrates."""
    paper = _PAPERS.get(settings.odometry.method)
    return paper(settings) if paper else WindowEstimator(settings, rig)
