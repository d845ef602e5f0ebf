"""How a parameter is declared: once, with its type, unit, default and limits."""

import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, TypeVar

from savor_ros.core.errors import InputError

Value = bool | int | float | str
T = TypeVar("T")


@dataclass(frozen=True)
class Declaration:
    default: Value  # its type is the parameter's type
    description: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    family: str = ""  # describes several alike, which share a row of the reference page
    adjustable_on: tuple[str, ...] = ()  # the nodes that take a new value while they run

    def checked(self, name: str, value: object) -> Value:
        """The value in the declared type; an integer serves for a float, and 3.0 for 3."""
        kind = type(self.default)
        if kind is float and type(value) is int and abs(value) < 1e300:
            value = float(value)
        elif kind is int and isinstance(value, float) and value.is_integer():
            value = int(value)
        if not isinstance(value, Value) or type(value) is not kind:
            wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
            raise InputError(
                f"parameter '{name}' is {value!r:.60}; set it to {wanted[kind]}, "
                f"such as {self.default!r}"
            )
        if self.choices and value not in self.choices:
            raise InputError(
                f"parameter '{name}' is {value!r:.60}; set it to one of {', '.join(self.choices)}"
            )
        low, high = self.limits or (-math.inf, math.inf)
        if not isinstance(value, str) and not low <= value <= high:
            span = f"from {low:g} to {high:g} {self.unit}".strip()
            raise InputError(f"parameter '{name}' is {value!r:.60}; set it to a value {span}")
        return value


def setting(
    default: T,
    description: str,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    family: str = "",
    adjustable_on: tuple[str, ...] = (),
) -> T:
    """Declare a dataclass field as a parameter."""
    assert isinstance(default, Value)
    declaration = Declaration(default, description, unit, limits, choices, family, adjustable_on)
    return field(default=default, metadata={"declaration": declaration})


def walk(section: Any, prefix: str = "") -> Iterator[tuple[str, Declaration, Value]]:
    """Every parameter below `section`: its dotted name, its declaration and its value."""
    for member in fields(section):
        value = getattr(section, member.name)
        if is_dataclass(value):
            yield from walk(value, f"{prefix}{member.name}.")
        else:
            yield prefix + member.name, member.metadata["declaration"], value


def updated(section: T, values: Mapping[str, object]) -> T:
    """A copy of `section` with these dotted names set, each checked against its declaration."""
    declared = {name: declaration for name, declaration, _ in walk(section)}
    for name, value in values.items():
        if name not in declared:
            raise InputError(f"unknown parameter '{name}'; {_suggestion(name, list(declared))}")
        section = _replaced(section, name.split("."), declared[name].checked(name, value))
    return section


def _replaced(section: Any, path: list[str], value: Value) -> Any:
    head, *rest = path
    new = _replaced(getattr(section, head), rest, value) if rest else value
    return replace(section, **{head: new})


def _suggestion(name: str, known: list[str]) -> str:
    leaf = name.rpartition(".")[2]
    close = (
        difflib.get_close_matches(name, known, n=1, cutoff=0.85)
        or [other for other in known if other.rpartition(".")[2] == leaf]
        or difflib.get_close_matches(name, known, n=1)
    )
    if not close:
        return "remove it, or find its name in docs/reference/parameters.md"
    return "did you mean " + " or ".join(f"'{other}'" for other in close) + "?"
