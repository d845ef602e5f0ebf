"""Writes the tables of codes in docs/reference/faults.md from the catalogue of faults."""

import re
import sys
from pathlib import Path

from savor_ros.core.faults.kinds import SECTIONS

_START = "<!-- Generated: python -m savor_ros.cli._fault_reference docs/reference/faults.md -->"
_END = "<!-- End of what is generated -->"


def with_codes(page: str) -> str:
    """The page, with the catalogue between its two markers."""
    lines = [page[: page.index(_START)] + _START]
    for title, kinds in SECTIONS.items():
        lines += ["", f"### {title}", "", "| Code | Severity | Cause | Fix |", "|---|---|---|---|"]
        for kind in kinds:
            words = (re.sub(r"\{\w+\}", "…", text) for text in (kind.cause, kind.fix))
            lines.append(f"| `{kind.code}` | {kind.severity.value} | {' | '.join(words)} |")
    return "\n".join([*lines, "", page[page.index(_END) :]])


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_codes(path.read_text(encoding="utf-8")), encoding="utf-8")
