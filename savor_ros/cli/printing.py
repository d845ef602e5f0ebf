"""Prints the outcome of a replay or a refinement."""

import sys
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from savor_ros.core.faults.fault import Fault
from savor_ros.core.faults.ledger import grouped


def print_summary(summary: dict[str, Any], directory: Path) -> None:
    print_notes(summary["notes"], summary["faults"])
    print(f"Grade: {summary['grade']}", *summary["verdict"], sep="\n")
    print(f"Wrote {', '.join(summary['files'])} in {directory}")


def print_notes(notes: list[str], faults: Sequence[dict[str, Any]] = ()) -> None:
    """Print the notes. The first ones are the sentences of `faults`, and get their codes added."""
    groups = grouped(map(Fault.from_record, faults))
    labels = [f" [{group[0].code}, {group[0].severity.value}]" for group in groups]
    for note, label in zip_longest(notes, labels[: len(notes)], fillvalue=""):
        print(f"note: {note}{label}", file=sys.stderr)
