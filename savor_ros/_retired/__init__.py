"""Released code and names that the product no longer uses.

An import hook serves each entry of `table.MOVED` from its old path, so that the live modules hold
no aliases. All but those of `table.OFFERED` raise a `DeprecationWarning`.
"""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

from savor_ros._retired.table import MOVED, OFFERED

_PACKAGE = "savor_ros."
_WITH_OLD_NAMES = {old.partition(":")[0] for old in MOVED if ":" in old}
_OLD_PACKAGES = {old.rpartition(".")[0] for old in MOVED if ":" not in old}


class RetiredModules(MetaPathFinder):
    """Finds the modules that have moved, their packages, and those in which a name has changed."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PACKAGE):
            return None
        own = name.removeprefix(_PACKAGE)
        if own in MOVED:
            return ModuleSpec(name, _MovedLoader())
        if own in _OLD_PACKAGES:  # if it is gone, an empty one stands in for it
            return PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=True)
        if own not in _WITH_OLD_NAMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _OldNamesLoader(name, spec.loader.path)
        return spec


class _MovedLoader(Loader):
    """Gives the live module in place of an old one."""

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix(_PACKAGE)
        _warn(old)
        sys.modules[module.__name__] = import_module(_PACKAGE + MOVED[old])

    def get_code(self, name: str) -> CodeType:
        """What `python -m` runs."""
        new = _PACKAGE + MOVED[name.removeprefix(_PACKAGE)]
        return compile(f"import runpy; runpy.run_module({new!r}, None, '__main__')", name, "exec")


class _OldNamesLoader(SourceFileLoader):
    """Loads a live module, and then gives it and its classes their old names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        prefix = self.name.removeprefix(_PACKAGE) + ":"
        for old in MOVED:
            if old.startswith(prefix) and "." in (name := old.removeprefix(prefix)):
                owner, member = name.split(".")
                setattr(getattr(module, owner), member, _OldMember(old))

        def old_name(name: str) -> Any:
            if prefix + name not in MOVED:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            _warn(prefix + name)
            home, _, new = MOVED[prefix + name].rpartition(":")
            return getattr(import_module(_PACKAGE + home) if home else module, new)

        vars(module)["__getattr__"] = old_name


class _OldMember:
    """A descriptor that stands for a renamed method or attribute, or for a retired method."""

    def __init__(self, old: str) -> None:
        self._old, self._new = old, MOVED[old]

    def __get__(self, instance: object, owner: type) -> Any:
        _warn(self._old)
        home, _, name = self._new.rpartition(":")
        if home:
            return getattr(import_module(_PACKAGE + home), name).__get__(instance, owner)
        return getattr(owner, self._new, self) if instance is None else getattr(instance, self._new)

    def __set__(self, instance: object, value: object) -> None:
        _warn(self._old)
        setattr(instance, self._new, value)


def _warn(old: str) -> None:
    if old in OFFERED:
        return
    new = MOVED[old]
    is_path = ":" not in old or ":" in new
    successor = f"it is now {_PACKAGE if is_path else ''}{new.replace(':', '.')}"
    fate = "savor_ros no longer uses it" if new.startswith("_retired.") else successor
    message = f"{_PACKAGE}{old.replace(':', '.')} is retired: it keeps working, but {fate}"
    warnings.warn(message, DeprecationWarning, 3)
