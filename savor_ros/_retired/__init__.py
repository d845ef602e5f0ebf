"""Released code and names that the product no longer uses.

An import hook serves each entry of `table.MOVED` from its old path, with a `DeprecationWarning`,
so that the live modules hold no aliases.
"""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from savor_ros._retired.table import MOVED

_PACKAGE = "savor_ros."
_WITH_OLD_NAMES = {old.partition(":")[0] for old in MOVED if ":" in old}


class RetiredModules(MetaPathFinder, Loader):
    """Finds the modules that have moved, and those in which a name has changed."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PACKAGE):
            return None
        if name.removeprefix(_PACKAGE) in MOVED:
            return ModuleSpec(name, self)
        if name.removeprefix(_PACKAGE) not in _WITH_OLD_NAMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _OldNamesLoader(name, spec.loader.path)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        new = MOVED[module.__name__.removeprefix(_PACKAGE)]
        _warn(module.__name__, new if new.startswith("_retired.") else _PACKAGE + new)
        sys.modules[module.__name__] = import_module(_PACKAGE + new)


class _OldNamesLoader(SourceFileLoader):
    """Loads a live module, and then gives it and its classes their old names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        prefix = self.name.removeprefix(_PACKAGE) + ":"
        own = {old.removeprefix(prefix): MOVED[old] for old in MOVED if old.startswith(prefix)}
        for old, new in own.items():
            if "." in old:
                owner, member = old.split(".")
                setattr(getattr(module, owner), member, _OldMember(f"{self.name}.{old}", new))

        def old_name(name: str) -> Any:
            if name not in own:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            _warn(f"{self.name}.{name}", own[name])
            home, _, new = own[name].rpartition(":")
            return getattr(import_module(_PACKAGE + home) if home else module, new)

        vars(module)["__getattr__"] = old_name


class _OldMember:
    """A descriptor that stands for a renamed method or attribute, or for a retired method."""

    def __init__(self, old: str, new: str) -> None:
        self._old, self._new = old, new

    def __get__(self, instance: object, owner: type) -> Any:
        _warn(self._old, self._new)
        home, _, name = self._new.rpartition(":")
        if home:
            return getattr(import_module(_PACKAGE + home), name).__get__(instance, owner)
        return getattr(owner, self._new, self) if instance is None else getattr(instance, self._new)

    def __set__(self, instance: object, value: object) -> None:
        _warn(self._old, self._new)
        setattr(instance, self._new, value)


def _warn(old: str, new: str) -> None:
    fate = "savor_ros no longer uses it" if new.startswith("_retired.") else f"it is now {new}"
    warnings.warn(f"{old} is retired: it keeps working, but {fate}", DeprecationWarning, 3)
