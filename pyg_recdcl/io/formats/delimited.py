"""Delimited text, in any layout."""

import csv
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from operator import itemgetter

from pyg_recdcl._messages import as_warning
from pyg_recdcl.errors import InputError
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
    find_header,
    profiles_of,
)
from pyg_recdcl.io.formats.layouts import read_unless_table
from pyg_recdcl.io.formats.matrix import RowError
from pyg_recdcl.io.formats.truncation import is_cut_short
from pyg_recdcl.io.items.columns import choose_places
from pyg_recdcl.io.limits import MAX_LINE_CHARS

# Most telling first: commas and spaces also turn up inside fields.
_SEPARATORS = ('\t', '::', ';', '|', ',', ' ')
_SEP_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_BLOCK_HEAD = re.compile(r'([^\s:]{1,64}):')
# Stands for the separators of "ann:tea jam" and "ann: tea, jam".
_AFTER_USER = 'a colon, then spaces or commas'
_USER_AND_ITEMS = re.compile(
    r'([^\s:,;|"]+):\s*([^\s:,;|"]++(?:[, ]++[^\s:,;|"]++)*+)?\s*'
)
_SAMPLE_CHARS = 1 << 20
_TAIL_ROWS = 200


def read_delimited(lines: Lines, request: Request) -> Columns:
    with _long_fields():
        head = _head(lines)
        declared = _SEP_LINE.fullmatch(head[0]) if head else None
        skip = 1 if declared else 0
        sep = request.options.sep or (declared and declared[1])
        if not sep and _has_colons_after_users(head, request):
            sep = _AFTER_USER
            request = replace(request, options=replace(request.options, layout='lists'))
        sep = sep.replace('\\t', '\t') if sep else _find_sep(head, request)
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
        return _split(islice(lines, skip, None), sep, quoted)

    sample, rows = _sample(head[skip:], sep, quoted), all_rows()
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
            above = _split(islice(iter(file.readline, ''), skip, None), sep, quoted)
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
    with lines.path.open('rb') as file:
        file.seek(-1, os.SEEK_END)
        if file.read() == b'\n':
            return
    tail = deque(islice(lines, grid.start, None), maxlen=_TAIL_ROWS)
    if not tail or tail[-1].endswith('\n'):
        return
    rows = list(filter(None, _sample(list(tail), sep, quoted)))
    for role, at in places.items():
        cells = [row[at] for row in rows if len(row) == at + 1]
        is_last = cells and len(rows[-1]) == at + 1 and not role.startswith(FEATURE)
        if is_last and is_cut_short(cells, role, request):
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


def _has_colons_after_users(head: list[str], request: Request) -> bool:
    """Whether each line is another user's, as in "1:37 65 29". Even lines with commas
    are a table whose first ids hold a colon."""
    if request.is_side_table or request.options.layout not in (None, 'lists'):
        return False
    lines = [line for line in head if line.strip()]
    found = list(filter(None, map(_USER_AND_ITEMS.fullmatch, lines)))
    if not found or len(found) < len(lines):
        return False
    commas = {line.count(',') for line in lines}
    is_table = len(commas) == 1 and commas != {0} and request.options.layout is None
    has_items = 2 * sum(bool(match[2]) for match in found) > len(found)
    are_distinct = len({match[1] for match in found}) >= 0.98 * len(found)
    return has_items and are_distinct and not is_table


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


def _find_sep(head: list[str], request: Request) -> str:
    """The first separator that gives a header, or else that splits most lines."""
    options = request.options
    samples = {sep: _sample(head, sep, quoted=True) for sep in _SEPARATORS}
    shares = {}
    for sep, sample in samples.items():
        rows = [row for row in sample if filled_width(row)]
        shares[sep] = sum(len(row) > 1 for row in rows) / max(1, len(rows))
        # Spaces also part the words of names, such as "user" and "Film A".
        is_rivalled = sep == ' ' and any(_is_even(samples[s]) for s in _SEPARATORS[:-1])
        is_best = sep != ' ' or (
            max(shares.values()) == shares[sep] and not is_rivalled
        )
        if is_best and find_header(sample, request) is not None:
            return sep
    sep = next(sep for sep in shares if shares[sep] >= 0.75 * max(shares.values()))
    rows, by_comma = (
        [row for row in samples[s] if filled_width(row)] for s in (sep, ',')
    )
    if sep == '|' and len(set(map(len, by_comma))) == 1 and len(by_comma[0]) > 2:
        return ','  # The pipes part a list within one field.
    if len(set(map(len, rows))) > 2:  # Then it may part lists within a cell.
        for other in _SEPARATORS[:-1]:
            if _is_even(samples[other]):
                return other
    may_be_lists = options.layout != 'table' and not request.is_side_table
    if sep == '\t' and may_be_lists and all(len(row) == 2 for row in rows):
        is_numbers = all(re.fullmatch(r'[\d ]+', row[1]) for row in rows)
        if options.layout == 'lists' or (
            is_numbers and any(' ' in r[1].strip() for r in rows)
        ):
            return ' '  # A tab after the user, and spaces between the items.
    return sep


def _is_even(sample: list[Row]) -> bool:
    widths = [len(row) for row in sample if filled_width(row)]
    return len(widths) > 4 and len(set(widths[1:])) == 1 and widths[-1] > 1


def _head(lines: Lines) -> list[str]:
    head, size = [], 0
    for line in islice(lines, SAMPLE_ROWS):
        head.append(line)
        size += len(line)
        if size > _SAMPLE_CHARS:
            break
    return head


def _sample(head: list[str], sep: str, quoted: bool) -> list[Row]:
    rows: list[Row] = []
    with suppress(csv.Error):  # The full read reports it, with its line.
        rows.extend(_split(head, sep, quoted, strict=False))
    return rows


def _split(
    lines: Iterable[str], sep: str, quoted: bool, strict: bool = True
) -> Iterator[Row]:
    if sep == _AFTER_USER:
        return (_user_and_items(line) for line in lines)
    if sep == ' ':
        lines = (line.replace('\t', ' ').strip() for line in lines)
    if len(sep) > 1 or not quoted:
        plain = None if sep == ' ' else sep
        return (line.rstrip('\n').split(plain) for line in lines)
    if sep in '"\r\n':
        raise InputError(f'{sep!r} cannot be the separator. Give another sep (--sep).')
    return csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)


def _user_and_items(line: str) -> Row:
    user, _, items = line.partition(':')
    return [
        cell.strip() for cell in (user, *items.split(',' if ',' in items else None))
    ]


@contextmanager
def _long_fields() -> Iterator[None]:
    previous = csv.field_size_limit(MAX_LINE_CHARS)
    try:
        yield
    finally:
        csv.field_size_limit(previous)
