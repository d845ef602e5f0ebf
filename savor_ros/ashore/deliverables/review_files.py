"""The review files in an export's folder: those that a person wrote, and a new one to start from.

A file that is still as an export wrote it says so by a checksum in its first line. Only such a
file is ever replaced.
"""

import codecs
import csv
import io
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from savor_ros.ashore.importing.review import VERSION, ReviewFile, read_review
from savor_ros.core.errors import InputError
from savor_ros.store.atomic import write_atomically

COLUMNS = (
    *("event", "kind", "decision", "reviewer", "comment"),
    *("utc", "elapsed", "kp", "length", "pipe", "confidence", "remark", "key"),
)
_NAME = re.compile(r"review(-\d+)?\.csv")
_HELP = (
    "# Write accept or reject in an event's row. Or write relabel there and change its kind.\r\n"
    "# For a new event write add in a new row. Give its kind and its length and one of utc or "
    "elapsed or kp for its middle.\r\n"
    "# Leave the last column as it is. Save as CSV UTF-8 and export again.\r\n"
)


def edited_reviews(folder: Path) -> list[Path]:
    """The review files in a folder that someone has written to."""
    return [path for path in _review_files(folder) if not _is_untouched(path)]


def chosen_reviews(
    given: Sequence[Path] | None, output: Path, own: Path
) -> tuple[list[ReviewFile], list[str]]:
    """The given reviews, or else those edited in the output or in the dive's `own` folder.

    The notes name what is left out. Without any review, a reviewed listing is not replaced unasked.
    """
    found = [*dict.fromkeys(path.resolve() for f in (output, own) for path in edited_reviews(f))]
    if given is None and not found and _is_reviewed(output / "events.csv"):
        raise InputError(
            f"{output / 'events.csv'} holds a reviewer's decisions, which this export would drop; "
            "add --review with their file, or --review none"
        )
    used = found if given is None else [*dict.fromkeys(path.resolve() for path in given)]
    notes = [
        f"{path} is left out, since --review does not name it."
        for path in found
        if path not in used
    ]
    return list(map(read_review, used)), notes


def renew_starter(folder: Path, rows: Iterable[Mapping[str, str]] | None) -> None:
    """Write a file for deciding these events. With None, only an outdated one is removed."""
    for path in filter(_is_untouched, _review_files(folder)):
        path.unlink()
    if rows is None:
        return
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, extrasaction="ignore")
    writer.writeheader()
    writer.writerows(rows)
    body = (_HELP + text.getvalue()).encode()
    write_atomically(starter_path(folder), _title(body) + body)


def starter_path(folder: Path) -> Path:
    """The first of review.csv, review-2.csv and so on that holds nobody's work."""
    paths = (folder / ("review.csv" if n == 1 else f"review-{n}.csv") for n in count(1))
    return next(path for path in paths if not path.exists() or _is_untouched(path))


def _review_files(folder: Path) -> list[Path]:
    found = (path for path in folder.glob("review*.csv") if _NAME.fullmatch(path.name))
    return sorted(found, key=lambda path: (len(path.name), path.name))


def _title(body: bytes) -> bytes:
    """The mark in front makes a spreadsheet read the file as UTF-8, and save it so."""
    return (
        codecs.BOM_UTF8 + f"# savor review version {VERSION} ({zlib.crc32(body):08x})\r\n".encode()
    )


def _is_untouched(path: Path) -> bool:
    with suppress(OSError):
        title, end, body = path.read_bytes().partition(b"\n")
        return title + end == _title(body)
    return False


def _is_reviewed(events: Path) -> bool:
    with suppress(OSError, csv.Error), events.open(encoding="utf-8", errors="replace") as file:
        return any(row.get("decided_by") == "reviewer" for row in csv.DictReader(file))
    return False
