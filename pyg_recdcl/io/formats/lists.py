"""Rows of items, which are a user's or an anonymous basket's, and how to tell them
from a table."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, takewhile

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Columns, collect
from pyg_recdcl.io.columns.names import name_rank
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.grid import Row, filled_width, named_header, usual_width
from pyg_recdcl.io.formats.matrix import find_matrix, read_matrix_rows
from pyg_recdcl.io.limits import (
    MAX_LIST_LENGTH,
    MAX_LISTED_ITEMS,
    MAX_MATRIX_CELLS,
    check_size,
)

FORMATS = {'lists': 'a line for each user', 'baskets': 'a line for each basket'}
_NUMBERED = re.compile(r'(\D*)(\d+)')
_PADDING = frozenset(['', 'NaN', 'nan', 'NA', 'None', 'null', 'NULL', '-'])


def read_unless_table(
    sample: list[Row],
    rows: Iterable[Row],
    request: Request,
    sep: str = '',
    num_rows: float = 0,
) -> Columns | None:
    """Reads a matrix, lists or baskets, and leaves ``rows`` untouched otherwise. They
    begin with the ``sample``, and there are about ``num_rows`` of them."""
    if matrix := find_matrix(sample, request):
        check_size(
            num_rows * len(matrix.values), MAX_MATRIX_CELLS, 'Cells of the matrix'
        )
        return read_matrix_rows(matrix, rows, request)
    if layout := find_list_layout(sample, sep, request):
        return read_lists(layout, sample, rows, request)
    return None


def find_list_layout(sample: list[Row], sep: str, request: Request) -> str | None:
    """``'lists'`` or ``'baskets'``, if the first rows are such."""
    options = request.options
    if request.is_side_table or options.layout is not None:
        return (
            options.layout
            if options.layout in FORMATS and not request.is_side_table
            else None
        )
    if options.user_col is not None or options.item_col is not None:
        return None
    if (at := _numbered_header(sample)) is not None:
        first = sample[at][0].strip()
        if name_rank(first, 'user') is not None:
            return 'lists'
        if name_rank(first.rstrip('0123456789'), 'item') is not None:
            return 'baskets'
        sample = sample[at + 1 :]
    elif options.header or named_header(sample, options) is not None:
        return None
    rows = [row for row in map(_unpadded, sample) if row]
    if not rows:
        return None
    firsts = [row[0] for row in rows]
    repeats = len(set(firsts)) < 0.98 * len(rows)
    widths, usual = {len(row) for row in rows}, usual_width(rows)
    is_ragged = max(widths) > 2 and sum(len(r) != usual for r in rows) > 0.2 * len(rows)
    if _starts_with_items(rows) and (is_ragged or (usual > 2 and len(rows) > 9)):
        return 'baskets'
    is_padded = len({len(row) for row in sample if filled_width(row)}) == 1
    is_uneven = is_ragged and len(widths) > (3 if is_padded else 2)
    if not repeats:
        if is_ragged:
            return 'lists' if sep == ' ' or is_uneven else None
        return _even_lines(rows, usual, request) if sep == ' ' and usual > 2 else None
    if is_uneven and (not is_padded or _are_alike(rows)):
        raise InputError(
            'Its lines differ in length, so it is not a table. If each line is a '
            'basket of items, give layout="baskets" (--layout baskets). If each '
            'starts with a user, give --layout lists.'
        )
    return None


def read_lists(
    layout: str, sample: list[Row], rows: Iterable[Row], request: Request
) -> Columns:
    """``rows`` are the ``sample``, and those that follow."""
    request.report.details['format'] = FORMATS[layout]
    if len(request.roles) > 2:
        raise InputError(
            f'{FORMATS[layout].capitalize()} holds no {request.roles[2]}. Drop the '
            'option that needs one, or give layout="table" (--layout table).'
        )
    if layout == 'baskets':
        request.report.notes.append(
            'Read each line as the basket of an anonymous user, named by its number. '
            'If each line starts with a user, give --layout lists.'
        )
    # Words such as NA are ids, unless they fill lines up to one width.
    is_padded = len({len(row) for row in sample if filled_width(row)}) == 1 and (
        sum(len(_unpadded(row)) < filled_width(row) for row in sample) > len(sample) / 5
    )
    body: Iterable[Row] = islice(rows, _start(sample, request), None)
    body = (_unpadded(row) if is_padded else row for row in body if filled_width(row))
    if layout == 'baskets':
        body = ([str(next(request.basket_numbers)), *row] for row in body)
    return collect(_pairs(body), request.roles)


def _pairs(rows: Iterable[Row]) -> Iterator[tuple[str, str]]:
    count = 0
    for row in filter(None, rows):
        check_size(len(row), MAX_LIST_LENGTH, 'Items in one line')
        check_size(count := count + len(row), MAX_LISTED_ITEMS, 'Items in all lines')
        yield from (
            (row[0], item) for item in [cell for cell in row[1:] if cell] or ['']
        )


def _unpadded(row: Row) -> Row:
    width = len(row)
    while width and row[width - 1].strip() in _PADDING:
        width -= 1
    return row[:width]


def _numbered_header(rows: list[Row]) -> int | None:
    """A row such as "user, item 1, item 2", whose names are not among the ids."""
    for at, row in enumerate(rows[:6]):
        cells = row[1 : filled_width(row)]
        found = (_NUMBERED.fullmatch(cell.strip()) for cell in cells)
        parts = [match.groups() for match in takewhile(bool, found) if match]
        if len(parts) == len(cells) > 1 and len({stem for stem, _ in parts}) == 1:
            first = int(parts[0][1][:9])
            counts = [number.lstrip('0') or '0' for _, number in parts] == [
                str(first + n) for n in range(len(parts))
            ]
            is_named = name_rank(row[0], 'user') is not None or not row[0].strip()
            below = set(chain.from_iterable(rows[at + 1 :]))
            is_widest = len(row) >= max(map(filled_width, rows))
            is_new = not below & set(row) and (bool(parts[0][0]) or row[0] == '0')
            if counts and first < 3 and is_widest and (is_named or is_new):
                return at
    return None


def _starts_with_items(rows: list[Row]) -> bool:
    """Numbers may name both a user and an item, so only words tell."""
    firsts = {row[0].strip() for row in rows}
    later = {cell.strip() for row in rows for cell in row[1:]}
    is_shared = (
        len({cell for cell in firsts & later if not cell.isdecimal()}) > len(firsts) / 2
    )
    # In a table of who follows whom, only the second column shares the first's ids.
    return is_shared and bool(
        firsts & {c.strip() for row in rows for c in row[2:]} - {''}
    )


def _are_alike(rows: list[Row]) -> bool:
    """Whether the last cells are of the second column's kind, as in no table."""
    seconds = {row[1] for row in rows if len(row) > 1}
    lasts = {row[-1] for row in rows if len(row) > 2}
    return (
        len(seconds & lasts) > 0.3 * min(len(seconds), len(lasts)) and len(lasts) > 11
    )


def _even_lines(rows: list[Row], width: int, request: Request) -> str | None:
    thirds = [row[2] for row in rows if len(row) > 2]
    if width <= 4 and all(re.fullmatch(r'(\d|10)(\.\d+)?', cell) for cell in thirds):
        request.report.notes.append(
            'Read the third field as a rating. If each line lists the items of a '
            'user, give layout="lists" (--layout lists).'
        )
        return None
    request.report.notes.append(
        'No user has two lines, so each line was read as "user item item ...". If it '
        'is a table, give layout="table" (--layout table).'
    )
    return 'lists'


def _start(rows: list[Row], request: Request) -> int:
    """Skips a header or a title: names, or words above lines of numbers."""
    numeric = [all(cell.isdecimal() for cell in row if cell) for row in rows]
    start = next((at for at, row in enumerate(rows) if numeric[at] and any(row)), 0)
    if start > 5 or len(rows) < 10 or not all(numeric[start:]):
        start = 0
    if request.options.header is not False:
        start = max(start, _count_titles(rows))
        for at in (_numbered_header(rows), named_header(rows[:6], request.options)):
            start = max(start, 0 if at is None else at + 1)
    start = max(start, int(bool(request.options.header)))
    if skipped := sum(map(any, rows[:start])):
        request.report.notes.append(f'Skipped {skipped} title row(s) above the lists.')
    return start


def _count_titles(rows: list[Row]) -> int:
    """First lines whose cells no other line has: above an empty line, or one phrase."""
    if len(rows) < 10:
        return 0
    is_phrase = filled_width(rows[0]) == 1 and ' ' in rows[0][0].strip()
    count = next(
        (at for at in range(1, 6) if not filled_width(rows[at])), int(is_phrase)
    )
    is_spaced = not all(map(filled_width, rows[6:-1]))
    titles = set(chain.from_iterable(rows[:count])) - {''}
    return 0 if is_spaced or titles & set(chain.from_iterable(rows[count:])) else count
