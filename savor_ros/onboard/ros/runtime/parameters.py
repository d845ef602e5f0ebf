"""`Settings` as the ROS parameters of a node, and the changes to them while it runs."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import Value, updated, walk
from savor_ros.onboard.configuration.parameter_reference import allowed_values
from savor_ros.onboard.configuration.parameters import settings_from_ros
from savor_ros.onboard.ros.launching.roster import in_namespace
from savor_ros.onboard.ros.runtime.state_files import MAX_AGE, state_path
from savor_ros.store.atomic import write_atomically

_DECLARED = {name: declaration for name, declaration, _ in walk(Settings())}
_VERSION = 1


def declare_settings(node: Node) -> Settings:
    """Check what was given, which the node has declared as it came, and declare all properly."""
    given = {name: node.get_parameter(name).value for name in node.get_parameters_by_prefix("")}
    settings = settings_from_ros(given)
    declared: list[Any] = []
    for name, declaration, value in walk(settings):
        if name in given:
            node.undeclare_parameter(name)
        descriptor = ParameterDescriptor(
            description=declaration.description,
            additional_constraints=allowed_values(declaration),
            read_only=node.get_name() not in declaration.adjustable_on,
        )
        declared.append((name, value, descriptor))
    node.declare_parameters("", declared, ignore_override=True)
    return settings


class Adjustments:
    """The settings of a running node. It takes a new value only for a parameter that it acts on.

    Changed values are also kept in a file, so that a node that is killed gets them back when it
    is respawned. A failed write only prevents that.
    """

    def __init__(self, node: Node) -> None:
        self._node, self.settings = node, declare_settings(node)
        self._launched = self._values()
        self._actions: dict[str, list[Callable[[Any], object]]] = {}
        self._path = state_path(node, node.get_fully_qualified_name(), "parameters")

    def allow(self, name: str, action: Callable[[Any], object]) -> None:
        assert name in _DECLARED and _DECLARED[name].adjustable_on, f"{name} is declared as fixed"
        self._actions.setdefault(name, []).append(action)

    def apply(self, given: Mapping[str, object]) -> dict[str, Value]:
        """Set all of these, and give them in their declared types, or set none and raise."""
        for name in given.keys() & _DECLARED.keys():
            self._check_adjustable(name)
        before, self.settings = self.settings, updated(self.settings, given)
        old = {name: value for name, _, value in walk(before)}
        new = {name: value for name, value in self._values().items() if name in given}
        done = []
        try:
            for name, value in new.items():
                for action in self._actions[name] if value != old[name] else ():
                    action(value)
                    done.append((action, old[name]))
        except InputError:
            self.settings = before
            for action, value in reversed(done):
                action(value)
            raise
        self.save()
        return new

    def changed(self) -> dict[str, Value]:
        """The values that differ from those that the node was launched with."""
        return {name: new for name, new in self._values().items() if new != self._launched[name]}

    def save(self) -> None:
        """Call this now and then as well, since the file's age tells a respawn from a launch."""
        if not (changed := self.changed()):
            self.discard()
            return
        record = {"version": _VERSION, "launched": self._launched, "changed": changed}
        with suppress(OSError, InputError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, json.dumps(record))

    def load(self) -> dict[str, object]:
        """The changes of a process that had the same parameters, and was killed a moment ago."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            record = json.loads(self._path.read_bytes())
            is_fresh = time.time() - self._path.stat().st_mtime < MAX_AGE
            if is_fresh and (record["version"], record["launched"]) == (_VERSION, self._launched):
                return dict(record["changed"])
        return {}

    def discard(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    def _values(self) -> dict[str, Value]:
        return {name: value for name, _, value in walk(self.settings)}

    def _check_adjustable(self, name: str) -> None:
        users, me = _DECLARED[name].adjustable_on, self._node.get_name()
        if not users:
            raise InputError(
                f"parameter '{name}' is fixed once the nodes have started; set it in the parameter "
                "file or as a launch argument, and start them again"
            )
        if me not in users or name not in self._actions:
            namespace = self._node.get_namespace()
            others = " or ".join(in_namespace(namespace, user) for user in users if user != me)
            fix = f"set it on {others}" if others else "it has no effect with these settings"
            raise InputError(f"{me} does not use the parameter '{name}'; {fix}")
