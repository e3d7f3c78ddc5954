"""pandas DataFrames, and Parquet files as such."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from koopsym.data.readers.request import Columns, Request, Table, damaged, label_codes, missing_extra
from koopsym.data.readers.tables.cells import cell_text, finite, holds_dates, to_floats
from koopsym.data.readers.tables.dates import seconds_from_first
from koopsym.errors import InputError
from koopsym.memory import require_memory

if TYPE_CHECKING:
    import pandas as pd


def is_frame(value: object) -> "TypeGuard[pd.DataFrame]":
    """Whether `value` is a DataFrame, without the cost of importing pandas."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def read_parquet(path: Path, request: Request) -> list[Table]:
    """The selected columns of a Parquet file. A nested column's field is NAME.FIELD."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(missing_extra("a Parquet file", "parquet")) from None
    with damaged("Parquet file"), parquet.ParquetFile(path) as file:
        require_memory(
            24 * file.metadata.num_rows * file.metadata.num_columns, "Reading it", "split the file"
        )
        frame = file.read().flatten().to_pandas()
    return read_frame(frame, request)


def read_frame(frame: "pd.DataFrame", request: Request) -> list[Table]:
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
    columns: Columns = {}
    titles, dated = [], False
    for selector in request.selectors:
        index = request.find(selector, headers, len(series))
        column, cells = series[index].iloc[request.rows], []
        if column.dtype.name.startswith("period"):
            column = column.dt.to_timestamp()
        if selector in request.labels:
            columns[selector] = label_codes(column.factorize()[0])
        elif column.dtype.kind in "mM":  # the cast takes a zoned date to UTC
            own = isinstance(column.dtype, np.dtype)  # nanoseconds span only 584 years
            columns[selector] = seconds_from_first(
                column.to_numpy(None if own else f"{column.dtype.kind}8[ns]")
            )
        elif column.dtype.kind in "biuf":
            columns[selector] = finite(column.to_numpy(dtype=float, na_value=np.nan))
        else:
            cells = list(map(cell_text, column))
            marks = set() if any("," in cell for cell in cells) else {"."}
            columns[selector] = to_floats(cells, partial(_place, kept, selector), request.decimal, marks)
        if selector == request.time:
            titles, dated = [headers[index]], column.dtype.kind in "mM" or holds_dates(cells)
    return [Table(columns, headers, titles, dated)]


def _place(rows: range, selector: object, index: int) -> str:
    return f"row {rows[index]} of the DataFrame, column {selector!r}"
