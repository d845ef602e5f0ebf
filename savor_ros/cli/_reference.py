"""Writes the commands' help into docs/reference/command-line.md."""

import argparse
import importlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from savor_ros.cli.main import COMMANDS
from savor_ros.cli.options import add_settings_arguments

_START = "<!-- Generated: python -m savor_ros.cli._reference docs/reference/command-line.md -->"
_END = "<!-- End of what is generated -->"
_WRITTEN_BY_HAND = "demo", "simulate"  # the simulator's many options have a page of their own
_SHARED = "Flags that set parameters"


def with_commands(page: str) -> str:
    """The page, with a section for each command between its two markers."""
    shared = argparse.ArgumentParser(add_help=False)
    add_settings_arguments(shared)
    lines = [page[: page.index(_START)] + _START]
    for name in COMMANDS:
        if name not in _WRITTEN_BY_HAND:
            lines += _section(name, {action.dest for action in shared._actions})
    lines += ["", f"## {_SHARED}", "", "Each of these overrides the ones above it.", ""]
    return "\n".join([*lines, *_table(shared._actions), "", page[page.index(_END) :]])


def _section(name: str, shared: set[str]) -> list[str]:
    module = importlib.import_module(f"savor_ros.cli.{name}")
    parser = argparse.ArgumentParser(add_help=False)
    module.add_arguments(parser)
    own = [action for action in parser._actions if action.dest not in shared]
    lines = ["", f"## `savor {name}`", "", str(module.__doc__).strip(), "", *_table(own)]
    if len(own) < len(parser._actions):
        anchor = _SHARED.lower().replace(" ", "-")
        lines += ["", f"It also takes the [{_SHARED.lower()}](#{anchor})."]
    return lines


def _table(actions: Sequence[argparse.Action]) -> Iterator[str]:
    """Built from the actions, because argparse's own layout differs between Pythons."""
    yield from ("| Argument | Meaning |", "|---|---|")
    for action in actions:
        value = action.metavar or action.dest.upper()
        values = [] if action.nargs == 0 else [value] if isinstance(value, str) else list(value)
        words = [*action.option_strings[:1], *values, *["…"] * (action.nargs == "+")]
        yield f"| `{' '.join(words)}` | {str(action.help) % vars(action)} |"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_commands(path.read_text(encoding="utf-8")), encoding="utf-8")
