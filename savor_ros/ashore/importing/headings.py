"""What a column's heading says: which column it is, and in what unit."""

import re
from collections.abc import Mapping, Sequence

# For each column, patterns from the best to the worst. One is matched against the whole of a
# heading's words, in lower case, without units and brackets, and parted by single spaces.
Names = Mapping[str, Sequence[str]]

_FOOT, _SURVEY_FOOT = 0.3048, 1200 / 3937
METRES = {
    **dict.fromkeys(("usft", "sft", "survey"), _SURVEY_FOOT),  # before a plain foot
    **dict.fromkeys(("ft", "feet", "foot"), _FOOT),
    **dict.fromkeys(("km", "kilometres", "kilometers"), 1000.0),
    **dict.fromkeys(("cm", "centimetres", "centimeters"), 0.01),
    **dict.fromkeys(("mm", "millimetres", "millimeters"), 0.001),
    **dict.fromkeys(("fm", "fathom", "fathoms"), 6 * _FOOT),
    **dict.fromkeys(("yd", "yards"), 3 * _FOOT),
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters", "msw"), 1.0),
}
DEGREES = {
    **dict.fromkeys(("deg", "degree", "degrees", "dd", "dms", "ddm"), 1.0),
    **dict.fromkeys(("rad", "radians"), 57.29577951308232),
    **dict.fromkeys(("gon", "grad"), 0.9),
}
SECONDS = {
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-9),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("hr", "hours"), 3600.0),
}
REFUSED = {"bar", "dbar", "mbar", "psi", "pa", "kpa", "mi", "miles", "nm", "nmi", "inch", "inches"}
_UNITS = {*METRES, *DEGREES, *SECONDS, *REFUSED}
_MAX_HEADING = 80  # characters; a longer cell is prose
_BRACKETS = re.compile(r"[(\[{].*")


def words(heading: str) -> list[str]:
    text = re.sub("[µμ\ufffd](?=s)", "u", heading).replace("σ", " sigma ")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower()
    text = re.sub(
        r"(?<![a-z])(us[ _-]f(ee|oo)?t|f(ee|oo)?t[ _]us(?![a-z]))",
        "usft",
        re.sub("[°º]", " deg ", text),
    )
    return re.findall(r"[a-z]+|\d+", text)


def bracketed(heading: str) -> str:
    found = _BRACKETS.search(heading)
    return found[0] if found else ""


def stated(heading: str, units: Mapping[str, float]) -> float | None:
    """The size of the unit that the heading states."""
    said = words(heading)
    return next((size for unit, size in units.items() if unit in said), None)


def named_columns(header: Sequence[str], names: Names) -> dict[str, tuple[list[int], list[int]]]:
    """For each column that is there: the places that fit best, and those that fit less well.

    A heading that fits two names goes to the first.
    """
    plain = [_plain(heading) for heading in header]
    found = {}
    for name, patterns in names.items():
        fits = [[at for at, p in enumerate(plain) if re.fullmatch(one, p)] for one in patterns]
        best = next(filter(None, fits), None)
        if best:
            found[name] = best, [at for fit in fits for at in fit if at not in best]
            plain = ["" if at in best else p for at, p in enumerate(plain)]
    return found


def is_units(cells: Sequence[str]) -> bool:
    """Whether a row gives units, such as `UTC, m, m, ft`, or is a rule of dashes."""
    text = " ".join(cells)
    if any(re.match(r"\s*[-+]?[.,]?\d", cell) for cell in cells):
        return False
    return bool({*_UNITS, "utc"} & {*words(text)}) or not text.strip(" -=")


def _plain(heading: str) -> str:
    if len(heading) > _MAX_HEADING:
        return ""
    said = words(_BRACKETS.sub("", heading).replace("N/S", "NS"))
    return " ".join(said[:1] + [word for word in said[1:] if word not in _UNITS and word != "in"])
