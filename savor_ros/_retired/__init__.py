"""Released code that the product no longer uses. Its old module paths still import, and warn."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    f"savor_ros.core.window.{name}": f"savor_ros._retired.window.{name}"
    for name in (
        "bootstrap",
        "bundle",
        "keyframes",
        "leveller",
        "projection",
        "ranging",
        "resection",
        "slant",
        "step_noise",
        "sweep",
        "vertical",
    )
} | {"savor_ros.core.complaints": "savor_ros._retired.complaints"}


class RetiredModules(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        warnings.warn(
            f"{name} is retired: it keeps working, but savor_ros no longer uses it",
            DeprecationWarning,
            stacklevel=2,
        )
        sys.modules[name] = import_module(MOVED[name])
