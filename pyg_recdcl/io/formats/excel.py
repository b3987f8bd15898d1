"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from pyg_recdcl._ids import id_text
from pyg_recdcl._imports import import_extra
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column, collect
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.grid import (
    SAMPLE_ROWS,
    Row,
    find_grid,
    find_header,
    profiles_of,
)
from pyg_recdcl.io.formats.lists import read_unless_table
from pyg_recdcl.io.items.columns import choose_places

_EXCEL_DIGITS = 15


def read_excel(path: Path, request: Request) -> dict[str, Column]:
    openpyxl = import_extra('openpyxl', 'excel')
    request.report.details['format'] = 'xlsx'
    with path.open('rb') as file, warnings.catch_warnings():
        warnings.simplefilter('ignore')  # About styles, which are not read.
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return _read_sheet(_choose_sheet(book, request), request)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl has no error class of its own.
            raise InputError(
                f'The workbook is damaged ({error}). Save it again, or as CSV.'
            ) from None


def _choose_sheet(book: Any, request: Request) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    name = request.options.sheet
    if name is None:
        heads = {n: list(islice(_rows(sheet), 50)) for n, sheet in sheets.items()}
        filled = [n for n, rows in heads.items() if any(map(any, rows))]
        named = [n for n in filled if find_header(heads[n], request) is not None]
        name = (named or filled or list(sheets))[0]
        if len(filled) > 1:
            request.report.notes.append(
                f'Read only the sheet {name!r} of {filled}. Choose with --sheet.'
            )
    if name not in sheets:
        raise InputError(f'There is no sheet {name!r}. Choose from {list(sheets)}.')
    request.report.details['sheet'] = name
    return sheets[name]


def _read_sheet(sheet: Any, request: Request) -> dict[str, Column]:
    rows = _rows(sheet)
    sample = list(islice(rows, SAMPLE_ROWS))
    width = max(map(len, sample), default=0)
    padded = [row + [''] * (width - len(row)) for row in sample]
    if columns := read_unless_table(padded, chain(padded, rows), request):
        return columns
    grid = find_grid(padded, request)
    places = choose_places(grid.names, request, profiles_of(padded[grid.start :]))
    records = (
        [row[at] if at < len(row) else '' for at in places.values()]
        for row in chain(sample[grid.start :], rows)
        if any(row)
    )
    return collect(records, list(places))


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Many writers state them wrongly.
    for row in sheet.iter_rows(values_only=True):
        yield [_cell_text(value) for value in row]


def _cell_text(value: Any) -> str:
    if isinstance(value, float) and abs(value) >= 10**_EXCEL_DIGITS:
        return f'{value:.15E}'  # In the form that is reported as rounded.
    return id_text(value)
