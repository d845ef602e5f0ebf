"""GTSAM, which is an extra, and so is imported only when first used."""

import importlib
from typing import Any

from savor_ros.core.errors import InputError


class _Gtsam:
    def __getattr__(self, name: str) -> Any:
        try:
            module = importlib.import_module("gtsam")
        except ImportError as error:
            raise InputError(
                f"navigation needs GTSAM ({error}); run 'pip install gtsam', or turn off "
                "'navigation.dvl' and 'navigation.loop_closure'"
            ) from error
        if not hasattr(module, name):
            raise InputError(f"this GTSAM has no {name}; run 'pip install \"gtsam>=4.3\"'")
        setattr(self, name, getattr(module, name))
        return getattr(module, name)


gtsam: Any = _Gtsam()


def noise(sigmas: Any, huber: float = 0.0) -> Any:
    """Independent errors; with `huber`, those beyond that many sigmas count only linearly."""
    model = gtsam.noiseModel.Diagonal.Sigmas(sigmas)
    if not huber:
        return model
    return gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Huber.Create(huber), model)
