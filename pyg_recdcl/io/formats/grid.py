"""Finds the table in the first rows of delimited text or of a sheet."""

import re
from collections import Counter
from dataclasses import dataclass

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import is_same_name, rank_names
from pyg_recdcl.io.columns.profile import Profiles, profile_rows
from pyg_recdcl.io.formats import EmptySourceError, Request
from pyg_recdcl.io.items.columns import id_rank
from pyg_recdcl.io.options import ReadOptions

Row = list[str]
SAMPLE_ROWS = 1000
MAX_TITLE_ROWS = 30
_NUMBER = re.compile(r'[-+]?\d*[.,]?\d+')


@dataclass
class Grid:
    """Where the data starts, what its columns are called, and how many fields a row
    must, may and usually does have."""

    start: int
    names: list[str | int]
    least: int
    most: int
    usual: int


def find_grid(rows: list[Row], request: Request) -> Grid:
    options = request.options
    at = find_header(rows, request)
    if at is None:
        at = _first_table_row(rows, request)
        is_header = options.header
        if is_header is None:
            is_header = _looks_like_header(rows[at], rows[at + 1 :], options)
            _note_the_guess(rows[at], is_header, request)
    else:
        is_header = True
    if titles := sum(filled_width(row) > 0 for row in rows[:at]):
        request.report.notes.append(f'Skipped {titles} title row(s) above the table.')

    body = [row for row in rows[at + is_header :] if filled_width(row)]
    if not is_header:
        most = usual_width(body)
        least = max(filled_width(row) for row in body if len(row) == most)
        names: list[str | int] = list(range(max(least, min(most, 2))))
        if least > 2 and len(body) > 2 and any(_counts_rows(body, n) for n in (0, 1)):
            request.report.notes.append(
                'Column 0 counts the rows. If it is an index and not the user, give '
                '--user-col 1 --item-col 2.'
            )
        return Grid(at, names, len(names), most, most)

    header = [cell.strip() for cell in rows[at]]
    if _counts_rows(body, first=1) and all(
        filled_width(r) == len(header) + 1 for r in body
    ):
        header.insert(0, '')  # R writes row numbers without a name above them.
    names = list(header[: filled_width(header)])
    if _is_pandas_default(header):
        names[1:] = range(1, len(names))
    usual = min(max(usual_width(body), len(names)), len(header))
    return Grid(at + 1, names, len(names), len(header), usual)


def find_header(rows: list[Row], request: Request) -> int | None:
    if request.is_side_table:
        return _side_table_header(rows, request)
    return named_header(rows, request.options)


def _side_table_header(rows: list[Row], request: Request) -> int | None:
    """The first row that names an id column, and is as wide as the rows below it."""
    if request.options.header is False:
        return None
    for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
        if filled_width(row) < 2:
            continue
        below = [r for r in rows[at + 1 :] if filled_width(r)] or [row]
        # One more, for the row numbers that R writes without a name.
        fits = filled_width(row) <= usual_width(below) <= len(row) + 1
        if fits and any(id_rank(c, request) is not None for c in row[:500]):
            # A row of data can hold such a word too, but a header is not below data.
            is_below = sum(filled_width(r) >= filled_width(row) for r in rows[:at]) > 1
            return None if is_below or row[0][:1].isdigit() else at
    return None


def named_header(rows: list[Row], options: ReadOptions) -> int | None:
    """The first row that names both the user and the item column."""
    if options.header is False:
        return None
    for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
        users, items = (_naming(row, role, options) for role in ('user', 'item'))
        names_both = users and items and len(users | items) > 1
        # A row of data can hold such words too, but a header is not below data.
        if names_both and sum(_same_shape(above, row) for above in rows[:at]) < 2:
            return at
    return None


def filled_width(row: Row) -> int:
    """The number of fields, less the empty ones at the end."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


def usual_width(rows: list[Row]) -> int:
    counts = Counter(len(row) for row in rows if filled_width(row))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def profiles_of(rows: list[Row]) -> Profiles:
    return profile_rows([row for row in rows if filled_width(row)])


def _note_the_guess(row: Row, is_header: bool, request: Request) -> None:
    if not any(_NUMBER.fullmatch(cell.strip()) for cell in row):
        kind, flag = ('a header', '--no-header') if is_header else ('data', '--header')
        request.report.notes.append(
            f'Took the first row, {", ".join(row)[:60]!r}, for {kind}. If it is not, '
            f'give {flag}.'
        )


def _same_shape(above: Row, row: Row) -> bool:
    return filled_width(above) == filled_width(row) and not any(
        ' ' in cell.strip() or cell.strip()[-1:] in ('', ':') or cell.startswith('#')
        for cell in above[:2]
    )


def _naming(row: Row, role: str, options: ReadOptions) -> set[int]:
    wanted = getattr(options, f'{role}_col')
    if isinstance(wanted, str) and not wanted.isdecimal():
        return {at for at, cell in enumerate(row[:500]) if is_same_name(cell, wanted)}
    return set(rank_names(row, list(range(min(len(row), 500))), role))


def _first_table_row(rows: list[Row], request: Request) -> int:
    width = usual_width(rows)
    for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
        is_prose = len(row) != width and (' ' in row[0].strip() if row else True)
        is_title = filled_width(row) < 2 or is_prose or row[0].startswith('#')
        if not is_title:
            return at
    if any(map(filled_width, rows)):
        pair = 'an id and a feature' if request.is_side_table else 'a user and an item'
        raise InputError(
            f'Expected two columns or more, for {pair}. If the fields are separated '
            'by something unusual, give sep (--sep). If each line is a basket of '
            'items, give --layout baskets.'
        )
    raise EmptySourceError('It is empty.')


def _looks_like_header(row: Row, body: list[Row], options: ReadOptions) -> bool:
    """Whether a row names columns, though not by the usual names."""
    cells = [cell.strip() for cell in row]
    if _is_pandas_default(cells):
        return True
    if any(_NUMBER.fullmatch(cell) for cell in cells):
        return False
    named = _naming(row, 'user', options) | _naming(row, 'item', options)
    for at, cell in enumerate(cells[:500]):
        below = [r[at].strip() for r in body if at < len(r) and r[at].strip()]
        if not cell or cell in below:
            continue
        if at in named or (below and all(map(_NUMBER.fullmatch, below))):
            return True
        if len(below) > 4 and all(map(_has_digit, below)) and not _has_digit(cell):
            return True
    return False


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _is_pandas_default(row: Row) -> bool:
    return len(row) > 2 and row == ['', *map(str, range(len(row) - 1))]


def _counts_rows(rows: list[Row], first: int) -> bool:
    return bool(rows) and all(r[0] == str(n) for n, r in enumerate(rows, first))
