"""Text and tables as editors and spreadsheets save them."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from savor_ros.core.errors import MAX_TABLE_BYTES, InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_COMMENT = re.compile(r"#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)")  # not a spreadsheet's error
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u2212": "-"}


def read_text(path: Path, what: str = "file", max_bytes: int = MAX_TABLE_BYTES) -> str:
    """The text with plain line ends. Bytes of an old code page become U+FFFD, never a guess."""
    too_large = InputError(
        f"the {what} {path} is over the limit of {max_bytes >> 20} MiB; is it the right file?"
    )
    data = bytearray()
    try:
        if path.stat().st_size > max_bytes:
            raise too_large
        with path.open("rb") as file:
            while block := file.read(2**20):  # a pipe has no size
                data += block
                if len(data) > max_bytes:
                    raise too_large
    except OSError as error:
        raise InputError(
            f"cannot read the {what} {path}: {error.strerror}; check the path"
        ) from error
    text = data.decode(_encoding(data), errors="replace").rstrip("\0")
    if "\0" in text:
        raise InputError(f"the {what} {path} is not text; save it as plain text in UTF-8")
    for odd, plain in {"\r\r\n": "\n", "\r\n": "\n", "\r": "\n", **_LOOKALIKES}.items():
        text = text.replace(odd, plain)
    return text


def _encoding(data: bytearray) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def table_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row that is neither empty nor a comment.

    Cells are parted by semicolons, tabs, commas or spaces. A decimal comma becomes a point.
    """
    for number, line in enumerate(io.StringIO(text), 1):
        line = _COMMENT.split(line, 1)[0].rstrip().lstrip(" ")
        if line.lower().startswith("sep="):  # Excel's hint
            continue
        cells = [cell.strip().strip('"') for cell in _split(line)]
        while cells and not cells[-1]:
            cells.pop()
        if "," in line:
            cells = [c.replace(",", ".") if _DECIMAL_COMMA.fullmatch(c) else c for c in cells]
        if cells:
            yield number, cells


def _split(line: str) -> list[str]:
    words = line.split()
    if ";" in line:
        delimiter = ";"
    elif "\t" in line and ",\t" not in line:
        return (
            words
            if len(words) > len(line.split("\t")) and _all_numbers(words)
            else line.split("\t")
        )
    elif "," not in line or (len(words) > 1 and _all_numbers(words)):
        return words
    else:
        delimiter = ","
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def _all_numbers(words: list[str]) -> bool:
    return all(_DECIMAL_COMMA.fullmatch(word) or is_number(word) for word in words)


def is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
