"""Delimited text, in any layout."""

import csv
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from operator import itemgetter

from pyg_recdcl._ids import loose_text
from pyg_recdcl._messages import as_warning
from pyg_recdcl.io.columns.column import Columns, collect
from pyg_recdcl.io.files.text import Lines
from pyg_recdcl.io.formats import FEATURE, Request
from pyg_recdcl.io.formats.bulk import read_bulk
from pyg_recdcl.io.formats.grid import (
    SAMPLE_ROWS,
    Grid,
    Row,
    filled_width,
    find_grid,
    profiles_of,
)
from pyg_recdcl.io.formats.lists import read_unless_table
from pyg_recdcl.io.formats.matrix import RowError
from pyg_recdcl.io.formats.separators import (
    AFTER_USER,
    find_separator,
    has_colons_after_users,
    split_rows,
    split_sample,
)
from pyg_recdcl.io.items.columns import choose_places
from pyg_recdcl.io.limits import MAX_LINE_CHARS

_SEP_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_BLOCK_HEAD = re.compile(r'([^\s:]{1,64}):')
_SAMPLE_CHARS = 1 << 20
_TAIL_ROWS = 200
_LEAST_TIME_CHARS = 8
_LEAST_ROWS = 5  # Fewer cells show no habit of their column.


def read_delimited(lines: Lines, request: Request) -> Columns:
    with _long_fields():
        head = _head(lines)
        declared = _SEP_LINE.fullmatch(head[0]) if head else None
        skip = 1 if declared else 0
        sep = request.options.sep or (declared and declared[1])
        if not sep and has_colons_after_users(head, request):
            sep = AFTER_USER
            request = replace(request, options=replace(request.options, layout='lists'))
        sep = sep.replace('\\t', '\t') if sep else find_separator(head, request)
        request.report.details['separator'] = repr(sep)
        try:
            return _read(lines, head, skip, sep, request, quoted=True)
        except csv.Error as error:
            if lines.last_whole_row:
                lines.number = lines.last_whole_row + 1
            problem = lines.error(
                f'a quoted field is not closed properly ({error}). Fix its quotes'
            )
            if sep in ',;':
                raise problem from None
        # Writers of tab-separated text often quote nothing and escape nothing.
        request.report.notes.append(
            as_warning('Quotes do not pair up; read them as plain text.')
        )
        return _read(lines, head, skip, sep, request, quoted=False)


def _read(
    lines: Lines, head: list[str], skip: int, sep: str, request: Request, quoted: bool
) -> Columns:
    def all_rows() -> Iterator[Row]:
        return split_rows(islice(lines, skip, None), sep, quoted)

    sample, rows = split_sample(head[skip:], sep, quoted), all_rows()
    request.report.details['format'] = 'delimited text'
    columns = None
    if is_blocks := _has_block_heads(sample, request):
        sample, rows = list(_with_block_heads(sample)), _with_block_heads(rows)
    else:
        head_bytes = len(''.join(head[1:]).encode(lines.encoding, 'replace'))
        num_rows = lines.path.stat().st_size * len(head[1:]) / max(head_bytes, 1)
        try:
            columns = read_unless_table(sample, rows, request, sep, num_rows)
        except RowError as error:
            raise lines.error(str(error).rstrip('.')) from None
        if columns is not None:
            return columns
    grid = find_grid(sample, request)
    places = choose_places(grid.names, request, profiles_of(sample[grid.start :]))
    if quoted and not is_blocks and not request.is_side_table:
        with lines.open() as file:
            above = split_rows(islice(iter(file.readline, ''), skip, None), sep, quoted)
            deque(islice(above, grid.start), maxlen=0)
            if grid.start or not skip:
                parses_times = request.options.date_format is None
                columns = read_bulk(file, sep, grid, places, parses_times)
    if columns is None:
        body = islice(rows, grid.start, None)
        columns = collect(_records(body, grid, places, lines, request), list(places))
    if request.is_addition and not (request.is_side_table or is_blocks):
        _refuse_cut_line(lines, sep, quoted, grid, places, request)
    for role, at in places.items():
        columns[role].search = partial(_search, lines, all_rows, at - is_blocks)
    for role in request.roles[:2]:
        ids = columns[role].values.tolist()
        if broken := next((v for v in ids if '\n' in v and '\n' in v.strip()), ''):
            request.report.notes.append(
                as_warning(
                    f'The {role} id {broken[:40]!r} spans lines. Check its quotes.'
                )
            )
    return columns


def _refuse_cut_line(
    lines: Lines,
    sep: str,
    quoted: bool,
    grid: Grid,
    places: dict[str, int],
    request: Request,
) -> None:
    """Refuses an export that broke off within the last field of a line. Any earlier
    break leaves too few fields, which the parser reports."""
    with lines.path.open('rb') as file:
        file.seek(-1, os.SEEK_END)
        if file.read() == b'\n':
            return
    tail = deque(islice(lines, grid.start, None), maxlen=_TAIL_ROWS)
    if not tail or tail[-1].endswith('\n'):
        return
    rows = list(filter(None, split_sample(list(tail), sep, quoted)))
    for role, at in places.items():
        cells = [row[at] for row in rows if len(row) == at + 1]
        is_last = cells and len(rows[-1]) == at + 1 and not role.startswith(FEATURE)
        if is_last and _is_cut_short(cells, role, request):
            raise lines.error(
                f'the file seems to be cut off at {cells[-1][:40]!r}. Export it again, '
                'or if it is whole, end it with a line break'
            )


def _search(
    lines: Lines, rows: Callable[[], Iterator[Row]], at: int, text: str
) -> str | None:
    with _long_fields():
        is_there = any(''.join(row[at : at + 1]).strip() == text for row in rows())
    return f'Line {lines.number:,}' if is_there else None


def _has_block_heads(sample: list[Row], request: Request) -> bool:
    """Lines such as "17:" name the item of the rows below, as in the Netflix Prize."""
    rows = [row for row in sample if filled_width(row)]
    if request.is_side_table or len(rows) < 2 or not _block_head(rows[0]):
        return False
    if sum(map(bool, map(_block_head, rows))) < 2 and not rows[0][0][0].isdecimal():
        return False  # A title.
    request.report.notes.append(
        f'Read lines such as {rows[0][0]!r} as column 1 of the rows below them.'
    )
    return True


def _block_head(row: Row) -> str | None:
    match = _BLOCK_HEAD.fullmatch(row[0].strip()) if filled_width(row) == 1 else None
    return match and match[1]


def _with_block_heads(rows: Iterable[Row]) -> Iterator[Row]:
    head = ''
    for row in filter(filled_width, rows):
        if found := _block_head(row):
            head = found
        else:
            yield [row[0], head, *row[1:]]


def _records(
    rows: Iterable[Row],
    grid: Grid,
    places: dict[str, int],
    lines: Lines,
    request: Request,
) -> Iterator[tuple]:
    pick = itemgetter(*places.values())
    least, most, header = grid.least, grid.most, pick(grid.names)
    for row in rows:
        if lines.number > lines.last_whole_row + 1:
            _check_swallowed(row, request)
        lines.last_whole_row = lines.number
        if not least <= len(row) <= most:
            width = filled_width(row)
            if not width:
                continue
            if len(row) < least or width > most:
                raise lines.error(
                    f'expected {least} fields but found {len(row)}. Fix the line; a '
                    'field that holds the separator needs quotes. If lines list '
                    'items, give --layout lists or --layout baskets'
                )
        record = pick(row)
        if record == header:
            request.report.drop('a repeat of the header', 1)
        else:
            yield record


def _check_swallowed(row: Row, request: Request) -> None:
    """Two stray quotes make one field of all the rows between them."""
    sep = request.report.details['separator']
    mark = '\t' if sep == repr('\t') else sep[1:-1]
    inner = [line for cell in row for line in cell.split('\n')[1:]]
    if inner and all(line.count(mark) == len(row) - 1 for line in inner):
        if mark == '\t':
            raise csv.Error('rows within quotes')
        note = 'A quoted field holds lines that look like rows. Check the quotes.'
        if note not in request.report.notes:
            request.report.notes.append(note)


def _head(lines: Lines) -> list[str]:
    head, size = [], 0
    for line in islice(lines, SAMPLE_ROWS):
        head.append(line)
        size += len(line)
        if size > _SAMPLE_CHARS:
            break
    return head


@contextmanager
def _long_fields() -> Iterator[None]:
    previous = csv.field_size_limit(MAX_LINE_CHARS)
    try:
        yield
    finally:
        csv.field_size_limit(previous)


def _is_cut_short(cells: Sequence[str], role: str, request: Request) -> bool:
    """Whether the last of a column's ``cells``, which no line break follows, is only
    the start of one. Files that people type often end without a line break too."""
    *above, last = (cell.strip() for cell in cells)
    above = list(filter(None, above))
    if not above or last in above:
        return False
    if role == 'time':
        shapes, shape = set(map(_shape, above)), _shape(last)
        is_long = min(map(len, above)) >= _LEAST_TIME_CHARS
        return (
            is_long
            and shape not in shapes
            and _starts_any(shape.rstrip('0'), shapes)
            and len(last) < min(map(len, above))
        )
    if last in ('', '-'):
        return len(above) == len(cells) - 1
    if role in ('user', 'item') and request.known_ids is not None:
        is_new = loose_text(last) not in request.known_ids(role)
        is_shortest = len(above) >= _LEAST_ROWS and len(last) < min(map(len, above))
        return is_new and (is_shortest or _starts_any(last, set(above)))
    return role in ('event', 'status') and _starts_any(last, set(above))


def _starts_any(start: str, texts: set[str]) -> bool:
    return any(text.startswith(start) for text in texts)


def _shape(time: str) -> str:
    """Only the last number keeps its length, since the others need not be padded."""
    return re.sub(r'\d', '0', re.sub(r'\d+(?=\D)', '0', time))
