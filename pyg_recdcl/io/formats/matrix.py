"""A matrix: a row for each user, a column for each item, and a filler elsewhere."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns import Columns, collect
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.grid import MAX_TITLE_ROWS, Row, filled_width
from pyg_recdcl.io.limits import MAX_LIST_LENGTH, MAX_LISTED_ITEMS, check_size
from pyg_recdcl.io.names import is_index, is_same_name, name_rank, plain_name

_BLANK = re.compile(r'[-–—.?_]?|#?n/?a|<na>|nan|none|null|nil|\\n|false|no?|f')
_MARK = re.compile(r'[x*+✓✔]|y(es)?|t(rue)?')
_NUMBER = re.compile(r'[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?')
_TOTALS = ('all', 'total', 'totals', 'grandtotal', 'sum')
_MAX_LABELS = 4  # Columns before the values, such as an id and a name.
_SAMPLE_CELLS = 200_000
_FEW_VALUES = 21  # Half stars from 0 to 10.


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

    def value_of(self, cell: str) -> str:
        """A cell as a number's text; empty if it is no interaction."""
        number = _number(cell)
        if number is None:
            raise InputError(f'{cell[:60]!r} is not a number. Mend it, or empty it.')
        if not number or number == self.filler:
            return ''
        return str(number)


def find_matrix(rows: list[Row], request: Request) -> Matrix | None:
    """The matrix that some first rows begin, if they do."""
    options = request.options
    is_asked = options.layout == 'matrix'
    names_both = options.user_col is not None and options.item_col is not None
    if not is_asked and (options.layout or names_both or request.is_item_table):
        return None
    header, start = _find_header(rows, options.header)
    body = [row for row in rows[start:] if filled_width(row)]
    width = max(map(len, body), default=0) if header is None else filled_width(header)
    check_size(width, MAX_LIST_LENGTH, 'Fields in a row')
    if not is_asked and (width < 4 or len(body) < 2):
        return None
    body = [
        row + [''] * (width - len(row))
        for row in body[: _SAMPLE_CELLS // (width + 1) + 9]
    ]
    columns = list(islice(zip(*body), min(width, _SAMPLE_CELLS)))
    first = _count_labels(
        columns,
        header,
        is_asked and (options.user_col, options.item_col) != (None, None),
    )
    if not is_asked and not _looks_like_matrix(columns, first, header):
        return None
    if first >= width or not body:
        raise InputError(
            'It has no columns of values, so it is no matrix. Drop --layout.'
        )
    if header is None and not is_asked:
        raise InputError(
            'It looks like a matrix without names, with a row for each user and a '
            'column for each item. If so, give layout="matrix" (--layout matrix); '
            'values below zero are then dislikes, unless you add --no-feedback. If '
            'each row is one interaction, give --layout table.'
        )
    has_total = header is not None and plain_name(header[width - 1]) in _TOTALS
    label, rows_are = _find_label(columns[:first], header, request)
    matrix = Matrix(
        start,
        header or range(-first, width - first),
        label,
        range(first, width - has_total),
        _find_filler(columns[first : width - has_total]),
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


def is_total(label: Any) -> bool:
    return isinstance(label, str) and label.casefold().replace(' ', '') in _TOTALS


def _records(matrix: Matrix, rows: Iterable[Row]) -> Iterator[tuple[str, str, str]]:
    values: dict[str, str] = {}
    names, span, count = list(map(str, matrix.names)), matrix.values, 0
    has_total = span.stop < len(names)
    for number, row in enumerate(row for row in rows if len(row) > 1 or any(row)):
        label = (
            str(number) if matrix.label is None else ''.join(row[matrix.label :][:1])
        )
        if has_total and is_total(label):
            continue
        if filled_width(row) > len(names):
            raise RowError(
                f'Row {label[:40]!r} has more than the {len(names)} columns. Mend it.'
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
    width = max((len(row) for row in rows[-50:]), default=0)
    start = 0
    for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
        names = [cell.strip() for cell in row[: filled_width(row)]]
        below = [r for r in rows[at + 1 : at + 50] if filled_width(r)]
        is_wide = len(names) > 2 and len(names) + 1 >= max(
            map(filled_width, below), default=0
        )
        are_names = '' not in names[2:] and len(set(names[1:])) > 0.9 * (len(names) - 1)
        if is_there is not False and is_wide and (are_names or is_there):
            # R writes no name above its row names.
            lacks_corner = bool(below) and all(
                len(r) == len(row) + 1 and r[-1] for r in below
            )
            names = [''] * lacks_corner + names
            if (
                below
                and filled_width(below[0]) == 1
                and name_rank(below[0][0], 'user') is not None
            ):
                # pandas puts the index's name on a row of its own.
                return [below[0][0], *names[1:]], rows.index(below[0], at) + 1
            return names, at + 1
        is_title = (
            filled_width(row) < 2 or len(row) < width / 2 or _number(names[-1]) is None
        )
        if not is_title:
            break
        start = at + 1
    return None, start


def _count_labels(
    columns: list[tuple[str, ...]], header: Row | None, is_named: bool
) -> int:
    """The number of columns before the values. Those are full, and unlike the rest."""
    usual = set(chain.from_iterable(columns[_MAX_LABELS:] or columns[-1:]))
    for at, cells in enumerate(columns[:_MAX_LABELS]):
        numbers = list(map(_number, cells))
        has_role = header is not None and (
            is_index(header[at])
            or (at == 0 or name_rank(header[at], 'user') is not None)
        )
        is_text = numbers.count(None) > len(cells) / 2
        is_distinct = len(set(cells)) == len(cells) and not set(cells) <= usual
        if at == 0 and header is None:
            has_role = is_named or is_distinct or _counts_the_rest(columns)
        if not (has_role or is_text):
            return at
    return min(len(columns), _MAX_LABELS)


def _counts_the_rest(columns: list[tuple[str, ...]]) -> bool:
    filler = _find_filler(columns[1:])
    return all(
        _number(row[0]) == sum(_number(cell) not in (0, filler) for cell in row[1:])
        for row in islice(zip(*columns), 20)
    )


def _looks_like_matrix(
    columns: list[tuple[str, ...]], first: int, header: Row | None
) -> bool:
    labels, values = columns[:first], columns[first:]
    if header is not None:
        labels = [c for c, name in zip(labels, header) if not is_index(name)] or labels
        values = values[: len(values) - is_total(header[-1])]
    if len(values) < 3 or len(labels) > 1:
        return False
    is_counted = header is None and _counts_the_rest(columns)
    if labels and not is_counted and len(set(labels[0])) < 0.98 * len(labels[0]):
        return False  # Users repeat, so a row is not all that a user has.
    counts = Counter(chain.from_iterable(values))
    numbers = {cell: _number(cell) for cell in counts}
    if sum(n for cell, n in counts.items() if numbers[cell] is None) > max(
        1, 0.01 * counts.total()
    ):
        return False
    filler = _find_filler(values)
    is_empty = {
        cell: number in (0, filler) and number is not None
        for cell, number in numbers.items()
    }
    full = [at for at, cells in enumerate(values) if not any(map(is_empty.get, cells))]
    if any(
        len(set(values[at])) > _FEW_VALUES
        or (header is not None and name_rank(header[first + at], 'item') is not None)
        for at in full
    ) and not (
        header is not None
        and len(full) == len(values)
        and _are_numbers(header[first:])
        and not _are_numbers(header[:1])
    ):
        return False  # A column of ids, beside columns of flags.
    # Lists that were padded to one width have all their gaps at the end.
    rows = [[is_empty[cell] for cell in row] for row in zip(*values)]
    has_gaps = sum(row != sorted(row) for row in rows) > 0.3 * len(rows)
    if header is None:
        is_padded = all(row == sorted(row, reverse=True) for row in rows)
        repeats = len(counts) <= _FEW_VALUES and len(values) > 2 * len(counts)
        is_sparse = (
            sum(map(sum, rows)) > 0.5 * counts.total()
            and len(values) > 4
            and not is_padded
        )
        return len(rows) > 4 and (
            (has_gaps and is_sparse) or (repeats and len(full) == len(values))
        )
    is_corner = is_index(header[0]) or any(
        name_rank(header[0], role) is not None for role in ('user', 'item')
    )
    if _are_numbers(header[:1]):
        return False  # The first of several lists.
    is_dense = len(full) == len(values) and (
        _are_numbers(header[first:]) or (len(values) > 4 and len(counts) <= _FEW_VALUES)
    )
    return has_gaps or (is_corner and is_dense)


def _find_label(
    labels: list[tuple[str, ...]], header: Row | None, request: Request
) -> tuple[int | None, str]:
    options, names = request.options, (header or [''] * len(labels))[: len(labels)]
    for role, wanted in (('user', options.user_col), ('item', options.item_col)):
        if wanted is not None:
            for at, name in enumerate(names):
                if str(wanted) == str(at) or is_same_name(name, wanted):
                    return at, role
            raise InputError(
                f'In a matrix, --{role}-col names the column of ids before the values, '
                f'and {wanted!r} is none. Give 0, or leave it out.'
            )
    for role in ('user', 'item'):
        for at, name in enumerate(names):
            if name_rank(name, role) is not None:
                return at, role
    distinct = [at for at, cells in enumerate(labels) if len(set(cells)) == len(cells)]
    named = [at for at in range(len(labels)) if not is_index(names[at])]
    return next(iter(named + distinct), 0 if header else None), 'user'


def _find_filler(columns: Sequence[tuple[str, ...]]) -> float | None:
    """The commonest number, if it lies far outside the others, as 99 or -1 may."""
    counts: Counter[float | None] = Counter()
    for cell, count in Counter(chain.from_iterable(columns)).items():
        counts[_number(cell)] += count
    counts.pop(None, None)
    if len(counts) < 2:
        return None
    (common, count), *others = ((n or 0.0, c) for n, c in counts.most_common())
    low, high = min(n for n, _ in others), max(n for n, _ in others)
    gap = max(high - low, 1)
    is_outside = common < 0 <= low or not low - gap <= common <= high + 2 * gap
    return common if common and is_outside and count > counts.total() / 2 else None


def _report(matrix: Matrix, request: Request) -> None:
    request.report.details['layout'] = 'matrix'
    filler = '' if matrix.filler is None else f', {matrix.filler:g}'
    request.report.notes.append(
        f'Read a matrix with a row for each {matrix.rows_are} and a column for each '
        f'{matrix.columns_are}; an empty cell{filler} or 0 is no interaction. If it is '
        f'the other way round, give --{matrix.columns_are}-col 0.'
    )
    if matrix.values.stop < len(matrix.names):
        request.report.notes.append('Left out the totals.')


def _are_numbers(cells: Sequence[str]) -> bool:
    return all(map(_NUMBER.fullmatch, cells))


def _number(cell: str) -> float | None:
    """0 for a blank, 1 for a mark, and :obj:`None` for any other word."""
    word = cell.strip().casefold()
    if _BLANK.fullmatch(word):
        return 0.0
    if _MARK.fullmatch(word):
        return 1.0
    return (
        float(word.replace(',', '.'))
        if len(word) < 40 and _NUMBER.fullmatch(word)
        else None
    )
