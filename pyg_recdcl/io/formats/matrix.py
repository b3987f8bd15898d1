"""A matrix: a row for each user, a column for each item, and a filler elsewhere."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Columns, collect
from pyg_recdcl.io.columns.names import is_index, is_same_name, name_rank, names_a_side
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.grid import MAX_TITLE_ROWS, Row, filled_width
from pyg_recdcl.io.formats.matrix_cells import (
    Cells,
    count_labels,
    count_trailing,
    find_filler,
    is_total,
    looks_like_matrix,
    number_of,
)
from pyg_recdcl.io.limits import MAX_LIST_LENGTH, MAX_LISTED_ITEMS, check_size

_SAMPLE_CELLS = 200_000


class RowError(InputError):
    """A fault of the row that was read last."""


@dataclass
class Matrix:
    """Where a matrix lies among rows of text.

    Attributes:
        start: The first row of values.
        names: A name for each column.
        label: The column that names the rows, unless they are only numbered.
        values: The columns that hold values.
        filler: A number, besides zero, that stands for no interaction.
        rows_are: ``'user'`` or ``'item'``.
    """

    start: int
    names: Sequence[Any]
    label: int | None
    values: range
    filler: float | None
    rows_are: str

    @property
    def columns_are(self) -> str:
        return 'item' if self.rows_are == 'user' else 'user'

    def is_total_row(self, label: Any) -> bool:
        """Someone may be called "All", unless a column is too."""
        return is_total(label) and (
            'total' in label.lower() or is_total(self.names[-1])
        )

    def value_of(self, cell: str) -> str:
        """A cell as a number's text; empty if it is no interaction."""
        number = number_of(cell)
        if number is None:
            raise InputError(f'{cell[:60]!r} is not a number. Fix it, or empty it.')
        if not number or number == self.filler:
            return ''
        return str(number)


def find_matrix(rows: list[Row], request: Request) -> Matrix | None:
    """The matrix that some first rows begin, if they do."""
    options = request.options
    is_asked = options.layout == 'matrix'
    names_both = options.user_col is not None and options.item_col is not None
    if not is_asked and (options.layout or names_both or request.is_side_table):
        return None
    header, start = _find_header(rows, options.header)
    body = [row for row in rows[start:] if filled_width(row)]
    width = max(map(len, body), default=0) if header is None else filled_width(header)
    is_ragged = sum(len(row) < width for row in body) > 0.2 * len(body)
    if not is_asked and (width < 4 or len(body) < 2 or is_ragged):
        return None
    body = [
        row + [''] * (width - len(row))
        for row in body[: _SAMPLE_CELLS // (width + 1) + 9]
    ]
    columns = list(islice(zip(*body), min(width, _SAMPLE_CELLS)))
    first = count_labels(
        columns,
        header,
        is_asked and (options.user_col, options.item_col) != (None, None),
    )
    end = width if header is None else width - count_trailing(columns, header)
    if not is_asked and not looks_like_matrix(columns[:end], first, header):
        return None
    if first >= end or not body:
        raise InputError(
            'It has no columns of values, so it is not a matrix. Drop --layout.'
        )
    if header is None and not is_asked:
        raise InputError(
            'It looks like a matrix without names, with a row for each user and a '
            'column for each item. If so, give layout="matrix" (--layout matrix); '
            'values below zero are then dislikes, unless you add --no-feedback. If '
            'each row is one interaction, give --layout table.'
        )
    label, rows_are = _find_label(columns[:first], header, request)
    matrix = Matrix(
        start,
        header or range(-first, width - first),
        label,
        range(first, end),
        find_filler(columns[first:end]),
        rows_are,
    )
    _report(matrix, request)
    return matrix


def read_matrix_rows(matrix: Matrix, rows: Iterable[Row], request: Request) -> Columns:
    """``rows`` are all that :func:`find_matrix` saw, and those that follow."""
    records = _records(matrix, islice(rows, matrix.start, None))
    columns = collect(records, [matrix.rows_are, matrix.columns_are, 'value'])
    return with_value_roles(columns, request)


def with_value_roles(columns: Columns, request: Request) -> Columns:
    """A matrix's values are ratings, and amounts too if those are asked for."""
    value = columns.pop('value')
    if missing := {'time', 'event'} & set(request.roles):
        raise InputError(
            f'A matrix holds no {missing.pop()}s. Drop the option that needs them, or '
            'give a table with a row for each interaction.'
        )
    roles = [*request.roles[2:], *(r for r in request.optional if r == 'rating')]
    return columns | dict.fromkeys(roles, value)


def _records(matrix: Matrix, rows: Iterable[Row]) -> Iterator[tuple[str, str, str]]:
    values: dict[str, str] = {}
    names, span, count = list(map(str, matrix.names)), matrix.values, 0
    for number, row in enumerate(row for row in rows if len(row) > 1 or any(row)):
        label = (
            str(number) if matrix.label is None else ''.join(row[matrix.label :][:1])
        )
        if matrix.is_total_row(label):
            continue
        if filled_width(row) > len(names):
            raise RowError(
                f'Row {label[:40]!r} has more than the {len(names)} columns. Fix it.'
            )
        cells = row[span.start : span.stop]
        distinct = set(cells)
        for cell in distinct - values.keys():
            try:
                values[cell] = matrix.value_of(cell)
            except InputError as error:
                column = names[row.index(cell, span.start)]
                raise RowError(f'Row {label!r}, column {column!r}: {error}') from None
        filled = set(filter(values.get, distinct))
        places = [at for at, cell in enumerate(cells, span.start) if cell in filled]
        check_size(count := count + len(places), MAX_LISTED_ITEMS, 'Filled cells')
        yield from ((label, names[at], values[row[at]]) for at in places)


def _find_header(rows: list[Row], is_there: bool | None) -> tuple[Row | None, int]:
    """A header is as wide as the rows, and has a different name above each column."""
    widths = list(map(filled_width, rows[: MAX_TITLE_ROWS + 50]))
    check_size(max(widths, default=0), MAX_LIST_LENGTH, 'Fields in a row')
    for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
        names = [cell.strip() for cell in row[: widths[at]]]
        is_wide = len(names) > 2 and len(names) + 1 >= max(widths[at:])
        are_names = '' not in names[2:] and len(set(names[1:])) > 0.9 * (len(names) - 1)
        if is_there is not False and is_wide and (are_names or is_there):
            return _with_corner(names, rows, at)
        is_upper_level = names[:1] == [''] and len(set(names)) == 2
        is_title = len(names) < 2 or is_upper_level or number_of(names[-1]) is None
        if not is_title:
            return None, at
    return None, 0


def _with_corner(names: Row, rows: list[Row], at: int) -> tuple[Row, int]:
    """R writes no name above its row names, and pandas may on a row of its own."""
    below = rows[at + 1 : at + 50]
    if below and filled_width(below[0]) == 1 and names_a_side(below[0][0]):
        return [below[0][0], *names[1:]], at + 2
    is_short = bool(below) and all(
        len(row) == len(rows[at]) + 1 and row[-1] for row in below if row
    )
    return [''] * is_short + names, at + 1


def _find_label(
    labels: list[Cells], header: Row | None, request: Request
) -> tuple[int | None, str]:
    options, names = request.options, (header or [''] * len(labels))[: len(labels)]
    for role, wanted in (('user', options.user_col), ('item', options.item_col)):
        if wanted is not None:
            for at, name in enumerate(names):
                if str(wanted) == str(at) or is_same_name(name, wanted):
                    return at, role
            raise InputError(
                f'In a matrix, --{role}-col names the column of ids before the '
                f'values, and {wanted!r} is not that column. Give 0, or leave it out.'
            )
    for role in ('user', 'item'):
        for at, name in enumerate(names):
            if name_rank(name, role) is not None:
                return at, role
    distinct = [at for at, cells in enumerate(labels) if len(set(cells)) == len(cells)]
    named = [at for at in range(len(labels)) if not is_index(names[at])]
    return next(iter(named + distinct), 0 if header else None), 'user'


def _report(matrix: Matrix, request: Request) -> None:
    request.report.details['layout'] = 'matrix'
    filler = '' if matrix.filler is None else f', {matrix.filler:g}'
    request.report.notes.append(
        f'Read a matrix with a row for each {matrix.rows_are} and a column for each '
        f'{matrix.columns_are}; an empty cell{filler} or 0 is no interaction. If it is '
        f'the other way round, give --{matrix.columns_are}-col 0.'
    )
    if unused := list(matrix.names[matrix.values.stop :]):
        request.report.notes.append(f'Left out {unused}, and any row of totals.')
