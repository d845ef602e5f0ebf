"""GTSAM, which only the preset `dvl` needs. It is an extra, and so is imported when first used.

Python 3.10 has wheels only of 4.2 (x86-64 alone) and of 4.3's alphas. All that differs between
those and 4.3.0 is here.
"""

import importlib
from typing import Any

import numpy as np

from savor_ros.core.errors import InputError
from savor_ros.onboard.extras import install_line

_OLDER_NAMES = {"AttitudeFactorPose3": "Pose3AttitudeFactor"}


class _Gtsam:
    def __getattr__(self, name: str) -> Any:
        module = _imported()
        known_as = name if hasattr(module, name) else _OLDER_NAMES.get(name, name)
        setattr(self, name, getattr(module, known_as))
        return getattr(self, name)


gtsam: Any = _Gtsam()


def require() -> None:
    """Raises InputError unless there is a GTSAM that will work."""
    if _is_before_4_3(_imported()) and int(np.__version__.partition(".")[0]) >= 2:
        raise InputError(
            f"this GTSAM crashes with NumPy {np.__version__}; run `{install_line('gtsam>=4.3a1')}`"
        )


def noise(sigmas: Any, huber: float = 0.0) -> Any:
    """Independent errors; with `huber`, those beyond that many sigmas count only linearly."""
    model = gtsam.noiseModel.Diagonal.Sigmas(sigmas)
    if not huber:
        return model
    return gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Huber.Create(huber), model)


class FixedLagSmoother:
    """iSAM2, with every variable marginalised `lag` after it was last stamped."""

    def __init__(self, lag: float, parameters: Any) -> None:
        self._is_old = _is_before_4_3(gtsam)
        self._module = importlib.import_module("gtsam_unstable") if self._is_old else gtsam
        self._smoother = self._module.IncrementalFixedLagSmoother(lag, parameters)

    @property
    def size(self) -> int:
        """The variables and the factors held."""
        return self._smoother.calculateEstimate().size() + self._smoother.getFactors().size()

    def update(self, factors: Any, values: Any, stamps: dict[int, float], iterations: int) -> None:
        self._smoother.update(factors, values, self._stamp_map(stamps))
        for _ in range(iterations - 1):
            self._smoother.update(gtsam.NonlinearFactorGraph(), gtsam.Values(), self._stamp_map({}))

    def solution(self) -> Any:
        """What answers `calculateEstimatePose3`, `calculateEstimateVector` and
        `marginalCovariance`. Before 4.3.0 that is only a copy of the smoother's iSAM2."""
        answers = hasattr(self._smoother, "calculateEstimatePose3")
        return self._smoother if answers else self._smoother.getISAM2()

    def _stamp_map(self, stamps: dict[int, float]) -> Any:
        if not self._is_old:
            return stamps
        wrapped = self._module.FixedLagSmootherKeyTimestampMap()
        for stamp in stamps.items():
            wrapped.insert(stamp)
        return wrapped


def _is_before_4_3(module: Any) -> bool:
    """The module states no version."""
    return not hasattr(module, "IncrementalFixedLagSmoother")


def _imported() -> Any:
    try:
        return importlib.import_module("gtsam")
    except ImportError as error:
        raise InputError(
            f"the preset dvl needs GTSAM ({error}); run `{install_line('gtsam')}`, or turn off "
            "'navigation.dvl'"
        ) from error
