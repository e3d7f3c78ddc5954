"""Cells of text to numbers, without guessing what a separator means."""

import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from koopsym.data.readers.tables.dates import dates_to_seconds, is_date
from koopsym.errors import InputError

Locator = Callable[[int], str]

_MISSING = re.compile(
    r"|[-–—?.]|--+|[+-]?(nan(\(\w*\))?|inf|infinity|∞|1[.,]#\w+)|n/?a|n\.a\.|<na>|nat|null|none|nil|missing|\\n"
    r"|#(n/a|nv|value!|div/0!|num!|ref!|name\?|null!)",
    re.IGNORECASE,
)
_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
# Thousands are set off by one kind of separator, and never beside an exponent: 1 540,142 and 1,540E+03 both
# have a decimal comma.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
        rf"|[1-9][0-9]{{0,2}}([{group} '’])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]*)?)"
    )
    for mark, group in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SWITCH = {"true": 1.0, "false": 0.0}
_PLAIN_CHARACTERS = str.maketrans(
    {"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": ""}
    | dict(zip("０１２３４５６７８９．＋－", "0123456789.+-", strict=True))
)


def tidy(cell: str) -> str:
    """`cell` without padding, typographic signs, or the quoting that keeps it as text in a spreadsheet."""
    cell = cell.translate(_PLAIN_CHARACTERS).strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def is_missing(cell: str) -> bool:
    """Whether `cell` is empty or a usual mark for a value that is missing or not finite."""
    return bool(_MISSING.fullmatch(tidy(cell)))


def is_value(cell: str) -> bool:
    """Whether `cell` is a number, with either decimal mark, or a date or clock time."""
    cell = tidy(cell)
    return any(form.fullmatch(cell) for form in _NUMBER.values()) or cell.lower() in _SWITCH or is_date(cell)


def holds_dates(cells: Iterable[str]) -> bool:
    """Whether a column holds dates or clock times, as its first value shows."""
    return is_date(next((tidy(cell) for cell in cells if not is_missing(cell)), ""))


def cell_text(value: object) -> str:
    """A value from a workbook or a DataFrame, as a text file would hold it."""
    if isinstance(value, float):
        return f"{value:.17e}"  # exact, and never mistaken for a number with a thousands separator
    if isinstance(value, datetime.timedelta):
        return cell_text(value.total_seconds())
    return "" if value is None else str(value)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that `cells` prove to be in use: 0,5 proves the comma, and 1,500 proves nothing."""
    marks = set()
    for cell in map(tidy, cells):
        fitting = [mark for mark, form in _NUMBER.items() if form.fullmatch(cell)]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks


def to_floats(cells: Sequence[str], where: Locator, decimal: str | None, file_marks: set[str]) -> np.ndarray:
    """A column as floats, with NaN for missing values.

    `where` names a cell's place for messages. A value such as 1,500 is read by `decimal` if that is given,
    else by the marks that its own column proves, else by `file_marks`, which the other columns prove.
    """
    if (decimal or file_marks) in (".", {"."}) and "_" not in "".join(cells):
        with suppress(ValueError):
            return finite(np.array(cells, dtype=float))
    cells = ["" if _MISSING.fullmatch(cell) else cell for cell in map(tidy, cells)]
    if holds_dates(cells):
        return dates_to_seconds(cells, where)
    marks = {decimal} if decimal else None
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        if not cell:
            continue
        choices = decimal or ".,"
        if _EITHER_WAY.fullmatch(cell):
            marks = marks if marks is not None else decimal_marks(cells) or file_marks
            if len(marks) != 1:
                raise InputError(
                    f"{where(index)}: {cell!r} may have a decimal mark or a thousands separator; "
                    "say which mark is decimal with --decimal . or --decimal , (decimal= in Python)"
                )
            choices = "".join(marks)
        mark = next((mark for mark in choices if _NUMBER[mark].fullmatch(cell)), None)
        if mark:
            digits = re.sub(rf"[^0-9eEdD+\-{mark}]", "", cell).replace(",", ".")
            values[index] = float(digits.lower().replace("d", "e"))
        elif cell.lower() in _SWITCH:
            values[index] = _SWITCH[cell.lower()]
        else:
            reading = f" with the decimal mark {decimal!r}" if decimal else ""
            raise InputError(
                f"{where(index)}: {cell[:60]!r} is not a number{reading}; correct or empty the cell"
            )
    return finite(values)


def to_label(cell: str) -> object:
    """A run's label, such that 1 and 1.0 are one label but 1.1 and 1.10 are two."""
    cell = tidy(cell)
    return re.sub(r"^([+-]?[0-9]+)[.,]0*$", r"\1", cell) or None


def finite(values: np.ndarray) -> np.ndarray:
    """`values` with each infinity, which is an overrange and not a measurement, marked as missing."""
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values
