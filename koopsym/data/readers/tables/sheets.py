"""Excel workbooks and pandas DataFrames."""

import datetime
import logging
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from koopsym.data.readers.arrays.containers import damaged
from koopsym.data.readers.request import Request, Run, find_column, label_codes, listing
from koopsym.data.readers.tables.cells import finite, to_floats
from koopsym.data.readers.tables.dates import seconds_from_first
from koopsym.data.readers.tables.grid import SAMPLE_ROWS, Row, find_layout, read_rows
from koopsym.errors import InputError

_LOG = logging.getLogger(__name__)


def read_workbook(path: Path, request: Request) -> list[Run]:
    """The selected columns of each visible sheet that has them all."""
    import openpyxl

    with path.open("rb") as file, damaged("Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not touch the values
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: list(_rows(sheet)) for sheet in workbook if sheet.sheet_state == "visible"}
    layouts = {title: find_layout(rows[:SAMPLE_ROWS], request.names) for title, rows in sheets.items()}
    tables = [title for title, layout in layouts.items() if layout.body]
    if not tables:
        raise InputError("no sheet has rows of numbers")
    chosen = [title for title in tables if layouts[title].holds(request.names)]
    if len(chosen) > 1 and not request.names:
        raise InputError(
            f"the sheets {listing(chosen)} all have numbers; select the columns by their headers"
        )
    if len(chosen) > 1:
        _LOG.info("reading the sheets %s as separate runs", listing(chosen))
    runs = []
    for title in chosen or [max(tables, key=lambda title: len(sheets[title]))]:
        try:
            runs += read_rows(sheets[title], layouts[title], request, set())
        except InputError as error:
            raise InputError(f"sheet {title!r}: {error}") from error
    return runs


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = list(map(_cell_text, values))
        if any(cell.strip() for cell in cells):
            comment = cells[0].startswith(("# ", "% "))
            yield Row(number, [cells[0][2:], *cells[1:]] if comment else cells, comment)


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # exact, and never mistaken for a number with a thousands separator
    if isinstance(value, datetime.timedelta):
        return _cell_text(value.total_seconds())
    return "" if value is None else str(value)


def read_frame(frame: Any, request: Request) -> list[Run]:
    """The selected columns of a DataFrame. Its index levels follow the columns, by name or as `index`."""
    series = [frame.iloc[:, position] for position in range(frame.shape[1])]
    headers = [".".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    headers = [name if isinstance(name, str) else "" for name in headers]
    for level, name in enumerate(frame.index.names):
        name = name if isinstance(name, str) else "index"
        if name not in headers and (name != "index" or name in request.names):
            headers.append(name)
            series.append(frame.index.get_level_values(level).to_series())
    kept = request.kept_rows(len(frame))
    run: Run = {}
    for selector in request.selectors:
        column = series[find_column(selector, headers, len(series))].iloc[request.rows]
        if selector in request.labels:
            run[selector] = label_codes(column.factorize()[0])
        elif column.dtype.kind in "mM":
            naive = column.dt.tz_convert(None) if getattr(column.dtype, "tz", None) else column
            run[selector] = seconds_from_first(naive.to_numpy())
        elif column.dtype.kind in "biuf":
            run[selector] = finite(column.to_numpy(dtype=float, na_value=np.nan))
        else:
            cells = list(map(_cell_text, column))
            marks = set() if any("," in cell for cell in cells) else {"."}
            run[selector] = to_floats(cells, partial(_place, kept, selector), request.decimal, marks)
    return [run]


def _place(rows: range, selector: object, index: int) -> str:
    return f"row {rows[index]} of the DataFrame, column {selector!r}"
