"""A table with named columns, as spreadsheets and survey software save it."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from itertools import compress, islice
from operator import itemgetter
from pathlib import Path

from savor_ros.ashore.importing.headings import Names, is_units, named_columns
from savor_ros.core.errors import InputError
from savor_ros.core.geometry import Array

_DELIMITERS = ";\t,| "
_MAX_TITLE_ROWS = 200
_MAX_HEADER_LENGTH = 20_000  # characters
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?A])|%|//)+\s*")  # but not #N/A or #REF!
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average|count|min|max|```):? *", re.I)
_NUMERIC = re.compile(r"[\s\"']*[-+NSEW]?\s*[.,]?\d")
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')  # `Easting (m)` is one heading
_DATE_THEN_TIME = re.compile(r"(?<=[-/.]\d\d) (?=\d\d?:\d\d)|(?<=[/.]\d{4}) (?=\d\d?:\d\d)")


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    headings: dict[str, str]  # by column: as written, with the unit of a row of units
    cells: dict[str, list[str]]  # by column
    lines: list[int]  # of each row, in the file
    delimiter: str
    titles: str  # all that stands above the header
    notes: list[str]  # what was skipped or assumed; whoever reads a column adds to it
    row_name: str = "line"

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def with_positions(self, placed: Array) -> "Table":
        """The table without the rows that have no position. A note counts them."""
        if placed.all():
            return self
        self.notes.append(
            f"{self.path}: {(~placed).sum()} of {len(placed)} rows have no position, and are "
            f"skipped; the first is line {self.lines[placed.argmin()]}."
        )
        return self.only(placed)

    def only(self, rows: Array) -> "Table":
        """The table with just the rows that this mask marks. It shares the notes."""
        kept = rows.tolist()
        cells = {name: list(compress(column, kept)) for name, column in self.cells.items()}
        return replace(self, cells=cells, lines=list(compress(self.lines, kept)))

    def error(self, column: str, row: int, problem: str) -> InputError:
        return InputError(
            f"{self.path}, {self.row_name} {self.lines[row]}: {self.cells[column][row]!r:.50} "
            f"under {self.headings[column]!r:.50} {problem}"
        )

    def refuse(self, column: str, wrong: Array, problem: str) -> None:
        """Raise the error of the first row that is wrong, if any is."""
        if wrong.any():
            raise self.error(column, int(wrong.argmax()), problem)


def parse_table(
    path: Path,
    text: str,
    names: Names,
    suffices: Callable[[Collection[str]], bool],
    layout: str,
    implied: str = "",
    is_prose: bool = False,
) -> Table:
    """Read the columns that `names` knows.

    The header is a row whose columns satisfy `suffices`. If there is none, `implied` gives the
    headings. `layout` tells the user what is expected, in error messages. `is_prose` says that
    the rows are mostly words, so that none is taken for units, a remark or a line cut short.
    """
    top = [line[:_MAX_HEADER_LENGTH] for line in islice(_lines(text), _MAX_TITLE_ROWS)]
    try:
        line, delimiter, header = _header(path, top, names, suffices, layout)
    except InputError:
        if not implied:
            raise
        line, header = 0, implied.split()
        first = next((row for row in top if row.strip() and not _COMMENT.match(row)), "")
        delimiter = next((d for d in _DELIMITERS if len(_split(first, d)) == len(header)), " ")
    notes: list[str] = []
    places = {}
    for name, (best, others) in named_columns(header, names).items():
        if len(best) > 1:
            raise InputError(
                f"{path}, line {line}: both {header[best[0]]!r:.50} and {header[best[1]]!r:.50} "
                f"could be the {name}; remove or rename one"
            )
        if others:
            notes.append(f"{path}: the {name} is {header[best[0]]!r}, not {header[others[0]]!r}.")
        places[name] = best[0]
    headings = {name: header[place] for name, place in places.items()}
    pick, width = itemgetter(*places.values()), len(header)
    lines: list[int] = []
    rows: list[tuple[str, ...]] = []
    remarks = []
    full = 0  # cells in the shortest row so far
    unended = 0 if text.endswith("\n") else text.count("\n") + 1
    for number, cells in _rows(path, text, line, delimiter, header):
        if is_prose and not "".join(cells[width:]).strip():
            rows.append(pick(cells + [""] * width))
            lines.append(number)
        elif is_prose:
            raise _misfit(path, number, len(cells), width)
        elif not rows and is_units(cells):
            for name, unit in zip(places, pick(cells + [""] * width), strict=True):
                headings[name] += f" ({unit.strip()})" if unit.strip() else ""
        elif _TOTAL.fullmatch(cells[0]) or ((len(cells) < 2 or not cells[1]) and _is_remark(cells)):
            remarks.append(number)
        elif number == unended and len(cells) < full:  # its last number may have lost digits
            notes.append(f"{path}: the last line is cut short, and is skipped.")
        elif len(cells) != width and (delimiter == " " or "".join(cells[width:]).strip()):
            if _is_remark(cells):
                remarks.append(number)
                continue
            raise _misfit(path, number, len(cells), width)
        else:
            rows.append(pick(cells if len(cells) >= width else cells + [""] * width))
            lines.append(number)
            full = min(full or width, len(cells))
    if remarks:
        notes.append(
            f"{path}: {len(remarks)} row(s) of text or totals are skipped, from line {remarks[0]}."
        )
    if not rows and not is_prose:
        raise InputError(f"{path} has no rows below its header; write one a line, as {layout}")
    columns = {name: [row[at].strip() for row in rows] for at, name in enumerate(places)}
    return Table(path, headings, columns, lines, delimiter, "".join(top[:line][:-1]), notes)


def _misfit(path: Path, line: int, cells: int, width: int) -> InputError:
    return InputError(
        f"{path}, line {line}: {cells} cells under {width} headings; give each "
        "column a heading, and part the cells by semicolons if they hold commas or spaces"
    )


def _lines(text: str) -> Iterator[str]:
    """The lines of a text, read in pieces, since a StringIO takes four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _header(
    path: Path,
    top: list[str],
    names: Names,
    suffices: Callable[[Collection[str]], bool],
    layout: str,
) -> tuple[int, str, list[str]]:
    """The last row above the numbers that names the columns: a title may name them too."""
    found = None
    nearest: Collection[str] = ()
    for number, line in enumerate(top, 1):
        comment = _COMMENT.match(line)
        if found and not comment and sum(map(_is_numeric, _split(line, found[1]))) > 1:
            break
        for delimiter in _DELIMITERS:
            cells = [
                cell.strip() for cell in _split(line[comment.end() if comment else 0 :], delimiter)
            ]
            columns = named_columns(cells, names)
            nearest = max(nearest, columns, key=len)
            if suffices(columns):
                if not (found and comment and not _COMMENT.match(top[found[0] - 1])):
                    found = number, delimiter, cells
                break
    if found is None:
        has = f" (one names only {', '.join(nearest)})" if nearest else ""
        raise InputError(f"{path} has no row that names its columns{has}; head them {layout}")
    return found


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip('"') for word in _WORD.findall(line)]
    return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])


def _rows(
    path: Path, text: str, header_line: int, delimiter: str, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line, but for comments, empty rows and the header again."""
    lines = (
        "" if line[0] in "#%/ \t" and _COMMENT.match(line) else line
        for line in islice(_lines(text), header_line, None)
    )
    rows: Iterator[tuple[int, list[str]]]
    if delimiter == " ":
        rows = ((at, _words(line, len(header))) for at, line in enumerate(lines, header_line + 1))
    else:
        rows = _delimited(path, lines, header_line, delimiter)
    for number, cells in rows:
        if not cells or (cells[0].strip() == header[0] and [c.strip() for c in cells] == header):
            continue
        if cells[0].strip() or "".join(cells).strip():
            yield number, cells


def _delimited(
    path: Path, lines: Iterator[str], header_line: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = header_line + 1
    try:
        for cells in reader:
            last = header_line + reader.line_num
            # A remark may run over lines, but an open quote swallows whole rows.
            if last > number and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            yield number, cells
            number = last + 1
    except csv.Error:
        raise InputError(f"{path}, line {number}: a quote is not closed; close it") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return any(sum(map(_is_numeric, line.split(delimiter))) > 1 for line in cell.split("\n")[1:])


def _words(line: str, width: int) -> list[str]:
    words = _split(line, " ") if '"' in line or "(" in line else line.partition("#")[0].split()
    return _DATE_THEN_TIME.sub("T", line).split() if len(words) == width + 1 else words


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.match(cell))


def _is_remark(cells: list[str]) -> bool:
    """Whether a row is a remark, such as `End of line 3`."""
    return cells[0].strip()[:1].isalpha() and sum(map(_is_numeric, cells)) < 2
