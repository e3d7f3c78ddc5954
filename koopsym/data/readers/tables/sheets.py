"""Excel workbooks."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from koopsym.data.readers.request import Request, Table, damaged, listing, quietly
from koopsym.data.readers.tables.cells import cell_text
from koopsym.data.readers.tables.grid import SAMPLE_ROWS, Row, find_layout, read_rows
from koopsym.errors import InputError

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_LOG = logging.getLogger(__name__)


def read_workbook(path: Path, request: Request) -> list[Table]:
    """The selected columns of each visible sheet that has them all."""
    import openpyxl

    # openpyxl warns of styles and extensions, which do not touch the values.
    with path.open("rb") as file, damaged("Excel workbook"), quietly():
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


def _rows(sheet: "ReadOnlyWorksheet") -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = list(map(cell_text, values))
        if any(cell.strip() for cell in cells):
            comment = cells[0].startswith(("# ", "% "))
            yield Row(number, [cells[0][2:], *cells[1:]] if comment else cells, comment)
