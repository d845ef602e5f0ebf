"""Reads the YAML that people write by hand, within limits."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from savor_ros.core.errors import MAX_YAML_BYTES, MAX_YAML_NESTING, InputError
from savor_ros.onboard.configuration.text import read_text

_MAX_VALUES = 20_000


class _Loader(yaml.SafeLoader):
    """Takes `1e-3` for a number, as ROS does, and refuses a key given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen: Counter[str] = Counter()
        for key, _ in node.value:
            seen[str(key.value)] += 1
            if seen[str(key.value)] > 1:
                problem = f"'{key.value!s:.60}' is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$|[-+]\.\d+$"),
    list("-+.0123456789"),
)
_Loader.add_constructor("tag:yaml.org,2002:opencv-matrix", _Loader.construct_mapping)


def read_yaml(path: Path, what: str) -> Any:
    """The file's one document, or None when it is empty."""
    text = read_text(path, what, MAX_YAML_BYTES)
    text = re.sub(r"\A\s*%YAML:1\.\d", lambda m: "\n" * m[0].count("\n"), text)  # OpenCV's
    text = re.sub(r"(?<=\S)[ \t]+", lambda m: " " * len(m[0]), text)  # a tab after a value
    try:
        _check_size(text, path)
        documents = [item for item in yaml.load_all(text, _Loader) if item is not None]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = f", line {mark.line + 1}" if mark else ""
        fix = "indent with spaces" if "\\t" in str(error.problem) else "correct the YAML there"
        raise InputError(f"{path}{line}: {error.problem}; {fix}") from error
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"{path} is not YAML ({error!s:.80}); is it the right file?") from error
    if any(other != documents[0] for other in documents):
        raise InputError(f"{path} holds {len(documents)} YAML documents; keep one of them")
    return documents[0] if documents else None


def _check_size(text: str, path: Path) -> None:
    """Bound the nesting and the values, aliases expanded, before anything is built."""
    values = 0
    anchored: dict[str | None, int] = {}
    unclosed: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, values))
            anchored[event.anchor] = _MAX_VALUES  # an alias inside its own anchor never ends
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = unclosed.pop()
            anchored[anchor] = values - before
        values += anchored.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(unclosed) > MAX_YAML_NESTING or values > _MAX_VALUES:
            raise InputError(
                f"{path} is over the limit of {MAX_YAML_NESTING} levels or {_MAX_VALUES} values; "
                "is it the right file?"
            )
