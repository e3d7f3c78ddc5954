"""Rows of cells, from text or a sheet: which is the header, which are data, and their values."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from koopsym.data.readers.request import Columns, Request, Table, label_codes, matches
from koopsym.data.readers.tables.cells import (
    decimal_marks,
    holds_dates,
    is_missing,
    is_value,
    tidy,
    to_floats,
    to_label,
)
from koopsym.data.readers.tables.settings import stated_step
from koopsym.errors import InputError

SAMPLE_ROWS = 400
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|mean|average|avg|min|max|std|count", re.IGNORECASE)
_LOG = logging.getLogger(__name__)


class Row(NamedTuple):
    """One non-empty line. A comment is never data, but it may be the header."""

    line: int
    cells: list[str]
    comment: bool = False


@dataclass(frozen=True)
class Layout:
    """What the first rows show of a table."""

    headers: list[str]
    width: int
    numeric: frozenset[int]
    body: list[Row]
    units: Sequence[Row] = ()
    step: float | None = None

    def holds(self, names: Sequence[str]) -> bool:
        """Whether the header has all of `names`."""
        return all(matches(name, self.headers) for name in names)

    def table(self, columns: Columns, request: Request, dated: bool = False) -> Table:
        """`columns`, with what the first rows say of the time."""
        titles = []
        if request.time is not None:
            index = request.find(request.time, self.headers, self.width)
            rows = [self.headers, *(row.cells for row in self.units)]
            titles = [cells[index].strip() for cells in rows if index < len(cells)]
        return Table(columns, self.headers, titles, dated, self.step)


def find_layout(sample: Sequence[Row], names: Sequence[str]) -> Layout:
    """The header and the data among the first rows. `names` are the headers that the caller expects."""
    valued = [row for row in sample if not row.comment and any(map(is_value, row.cells))]
    valued = [row for row in valued if not _SUMMARY.fullmatch(row.cells[0].strip(" :"))] or valued
    if not valued:
        return Layout([], 0, frozenset(), [])
    # Titles and settings come first, so the later rows are the ones that show the table's shape.
    late = valued[len(valued) // 2 :][-40:]
    span = Counter(_filled(row.cells) for row in reversed(late)).most_common(1)[0][0]
    votes: Counter[int] = Counter()
    for row in late:
        votes.update(
            {i: 1 if is_value(cell) else -1 for i, cell in enumerate(row.cells) if not is_missing(cell)}
        )
    numeric = frozenset(index for index, vote in votes.items() if vote > 0)

    def is_data(row: Row) -> bool:
        cells = [cell for index, cell in enumerate(row.cells) if index in numeric]
        return not row.comment and bool(cells) and all(is_value(cell) or is_missing(cell) for cell in cells)

    full = (i for i, row in enumerate(sample) if is_data(row) and len(row.cells) >= span and row in valued)
    end = next(full, len(sample))
    position = _header_position(sample, end, names, span, numeric)
    headers = [] if position is None else [cell.strip() for cell in sample[position].cells]
    start = end if position is None else position + 1
    if position is None:  # a first row with a mistyped cell is an error, not a title
        while start and not sample[start - 1].comment and _is_mostly_values(sample[start - 1], span):
            start -= 1
    else:
        while start < len(sample) and _is_units(sample[start], numeric):
            start += 1
    if not any(row.cells[0].strip() for row in late):
        # Settings named in a column of their own may fill every other with numbers, but some hold words.
        settings = list(takewhile(lambda row: _is_word(row.cells[0]), sample[start:]))
        start += 0 if all(map(is_data, settings)) else len(settings)
    body = [row for row in sample[start:] if not row.comment]
    width = _filled(headers) or max(_filled(row.cells) for row in late)
    units = (
        []
        if position is None
        else [row for row in sample[position + 1 : start][:2] if _filled(row.cells) > 1]
    )
    step = stated_step([row.cells for row in sample[:start]])
    return Layout(headers[:width], width, numeric, body, units, step)


def _filled(cells: Sequence[str]) -> int:
    """The number of cells, without those that trailing separators make."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def _is_units(row: Row, numeric: frozenset[int]) -> bool:
    """Whether a row under the header holds units or a rule. A row of NaN is a sample that was missed."""
    cells = [cell for index, cell in enumerate(row.cells) if index in numeric]
    return row.comment or not any(
        is_value(cell) or (is_missing(cell) and cell.strip(" -–—")) for cell in cells
    )


def _is_mostly_values(row: Row, span: int) -> bool:
    return _filled(row.cells) == span and 2 * sum(map(is_value, row.cells)) > span


def _header_position(
    sample: Sequence[Row], end: int, names: Sequence[str], span: int, numeric: frozenset[int]
) -> int | None:
    def is_wide(row: Row) -> bool:
        return _filled(row.cells) == span if row.comment else _filled(row.cells) >= span

    def found(row: Row) -> int:
        return sum(bool(matches(name, row.cells)) for name in names)

    wordy = [i for i, row in enumerate(sample) if not all(is_value(cell) or not cell for cell in row.cells)]
    # A block of settings may have rows of numbers, so a row with all the names counts wherever it is.
    named = [i for i in wordy if names and found(sample[i]) == len(names) and is_wide(sample[i])]
    if named:
        before = [i for i in named if i < end]
        return max(before, key=lambda i: (not sample[i].comment, i)) if before else named[0]
    wide = [i for i in wordy if i < end and is_wide(sample[i]) and not _is_mostly_values(sample[i], span)]
    if not wide:
        indexed = end < len(sample) and span > 1 and sample[end].cells == ["", *map(str, range(span - 1))]
        return end if indexed else None  # pandas' own header for unnamed columns
    position = max(wide, key=lambda i: (found(sample[i]), not sample[i].comment, i))
    if found(sample[position]) or not names:
        return position
    while position - 1 in wide and not sample[position - 1].comment:  # list the names, not the units
        if any(is_value(cell) for i, cell in enumerate(sample[position - 1].cells) if i in numeric):
            break
        position -= 1
    return position


def locate(layout: Layout, request: Request, hint: str = "") -> list[int]:
    """The index of each selected column."""
    if not layout.body:
        raise InputError("there are no rows of numbers")
    return [request.find(selector, layout.headers, layout.width, hint) for selector in request.selectors]


def read_rows(
    rows: Iterable[Row], layout: Layout, request: Request, marks: set[str], padded: bool = True
) -> list[Table]:
    """The selected columns of a table, split into runs wherever the header is repeated.

    `marks` are the decimal marks to assume if no value proves one. Unless `padded`, a short row is an
    error, because nothing shows which of its cells is absent.
    """
    indices, first_line = locate(layout, request), layout.body[0].line
    probe = min(layout.numeric, default=0)
    columns: list[list[str]] = [[] for _ in indices]
    lines: list[int] = []
    breaks: list[int] = []
    notes: list[Row] = []
    samples = 0  # the rows so far, without any last ones that start with a word and may be settings
    starts_bare = 0 in layout.numeric or not layout.body[0].cells[0].strip()
    for row in rows:
        if row.line < first_line:
            continue
        cells, is_setting = row.cells, False
        if (
            row.comment
            or len(cells) < layout.width
            or not cells[probe][-1:].isdigit()
            or cells[0][:1].isalpha()
        ):
            if layout.headers and [tidy(cell) for cell in cells[: layout.width]] == [
                *map(tidy, layout.headers)
            ]:
                del lines[samples:]  # what came last was the top of this block
                for column in columns:
                    del column[samples:]
                notes.clear()
                breaks.append(samples)
                continue
            if row.comment or (breaks[-1:] == [len(lines)] and not any(map(is_value, cells))):
                continue
            is_setting = starts_bare and _is_word(cells[0])
            if (
                _is_note(cells, layout)
                or (notes and is_setting)
                or (not padded and len(cells) < layout.width)
            ):
                notes.append(row)
                continue
        if notes:
            raise InputError(
                f"line {notes[0].line} ({' '.join(notes[0].cells)[:60].strip()!r}) is not a row of "
                f"{layout.width} values; complete it, remove it or start it with #"
            )
        if len(cells) > layout.width and _filled(cells) > layout.width:
            raise InputError(
                f"line {row.line} has {_filled(cells)} cells, but the table has {layout.width} columns; "
                "is a separator also used inside numbers?"
            )
        for column, index in zip(columns, indices, strict=True):
            column.append(cells[index] if index < len(cells) else "")
        lines.append(row.line)
        samples = samples if is_setting else len(lines)
    if notes:
        _LOG.info("ignoring the %d closing lines from line %d, which are not data", len(notes), notes[0].line)

    kept = request.kept_rows(len(lines))
    marks = decimal_marks(cell for row in layout.body for cell in row.cells) or marks
    run: Columns = {}
    dated = False
    for selector, column in zip(request.selectors, columns, strict=True):
        cells = column[request.rows]
        where = partial(_place, lines[request.rows], selector)
        if not any(map(str.strip, cells)):
            raise InputError(f"column {selector!r} has no values")
        if selector in request.labels:
            run[selector] = label_codes([to_label(cell) for cell in cells])
        else:
            run[selector] = to_floats(cells, where, request.decimal, marks)
            dated |= selector == request.time and holds_dates(cells)
    cuts = sorted({0, len(kept), *(int(np.searchsorted(kept, cut)) for cut in breaks)})
    return [layout.table({key: run[key][a:b] for key in run}, request, dated) for a, b in pairwise(cuts)]


def _place(lines: Sequence[int], selector: object, index: int) -> str:
    return f"line {lines[index]}, column {selector!r}"


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and not is_missing(cell) and not is_value(cell)


def _is_note(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a row is prose or a spreadsheet's summary, rather than a sample."""
    if _SUMMARY.fullmatch(cells[0].strip(" :")) and 0 in layout.numeric:
        return True
    numeric = [cell for index, cell in enumerate(cells) if index in layout.numeric]
    if len(cells) < layout.width and cells[0][:1].isalpha() and (0 in layout.numeric or not numeric):
        return _is_word(cells[0])
    return not any(map(is_value, numeric)) and not all(map(is_missing, numeric))
