"""Sonar-aided visual odometry and reconstruction for underwater vehicles.

The Python API is the names in `__all__`, and docs/api.md shows how to use them. Each is imported
when it is first used, so that importing this package stays quick and needs no optional library.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any

from savor_ros._retired import RetiredModules

if TYPE_CHECKING:
    from savor_ros.ashore.api.calibrate import calibrate as calibrate
    from savor_ros.ashore.api.export import export as export
    from savor_ros.ashore.api.refine import refine as refine
    from savor_ros.ashore.api.replay import replay as replay
    from savor_ros.ashore.calibration.result import PatchTest as PatchTest
    from savor_ros.ashore.replay.replay import Replay as Replay
    from savor_ros.core.errors import InputError as InputError
    from savor_ros.core.estimate import Estimate as Estimate
    from savor_ros.core.faults.fault import Fault as Fault
    from savor_ros.core.settings import Settings as Settings
    from savor_ros.core.trajectory import Trajectory as Trajectory
    from savor_ros.onboard.configuration.parameters import load_settings as load_settings

_HOMES = {
    "load_settings": "onboard.configuration.parameters",
    "replay": "ashore.api.replay",
    "calibrate": "ashore.api.calibrate",
    "refine": "ashore.api.refine",
    "export": "ashore.api.export",
    "Settings": "core.settings",
    "Replay": "ashore.replay.replay",
    "PatchTest": "ashore.calibration.result",
    "Estimate": "core.estimate",
    "Trajectory": "core.trajectory",
    "Fault": "core.faults.fault",
    "InputError": "core.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


class _UnbuiltMessages(MetaPathFinder, Loader):
    """Builds `savor_ros.msg` when it is imported and colcon has not built it, as under pip."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        # A finder holds Python's global import lock, on which the build's threads would deadlock.
        return ModuleSpec(name, self) if name == f"{__name__}.msg" else None

    def exec_module(self, module: ModuleType) -> None:
        from savor_ros.core.errors import InputError
        from savor_ros.onboard.ros.standalone import activate

        name = module.__name__
        try:
            activate()
        except InputError as error:
            raise ImportError(f"cannot import {name}: {error}", name=name) from error
        spec = PathFinder.find_spec(name, __path__)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])


sys.meta_path.insert(0, RetiredModules())
sys.meta_path.append(_UnbuiltMessages())  # last, so that it is asked only if nothing is found
