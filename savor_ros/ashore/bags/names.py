"""What a dive is called, going by the path of its bag."""

import re
from pathlib import Path

_SUFFIX = re.compile(r"\.(mcap|db3|bag|bag\.active)(\.zstd?)?$")
_NAMELESS = re.compile(r"((ros)?bags?|rosbag2|data|raw|recording)(_0)?", re.I)


def without_suffix(name: str) -> str:
    return _SUFFIX.sub("", name)


def named_part(bag: Path) -> Path:
    """The bag, or the folder above it that names the dive, as `dive_07` does in `dive_07/bag`."""
    parts = (part for part in (bag, *bag.parents) if part.name.strip("."))
    return next((p for p in parts if not _NAMELESS.fullmatch(without_suffix(p.name))), bag)


def dive_name(bag: Path) -> str:
    return without_suffix(named_part(bag).name)
