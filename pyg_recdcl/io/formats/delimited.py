"""Delimited text: a row for each interaction, or a line for each user."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from operator import itemgetter

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns import Column, collect
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.grid import (
    SAMPLE_ROWS,
    Grid,
    Row,
    filled_width,
    find_grid,
    item_header,
    named_header,
    usual_width,
)
from pyg_recdcl.io.item_columns import choose_places
from pyg_recdcl.io.limits import MAX_LINE_CHARS
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.text import Lines

# Most telling first: commas and spaces also turn up inside fields.
_SEPARATORS = ('\t', '::', ';', '|', ',', ' ')
_SEP_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SAMPLE_CHARS = 1 << 20


def read_delimited(lines: Lines, request: Request) -> dict[str, Column]:
    with _long_fields():
        head = _head(lines)
        declared = _SEP_LINE.fullmatch(head[0]) if head else None
        skip = 1 if declared else 0
        sep = request.options.sep or (declared and declared[1])
        find_sep = _find_item_sep if request.is_item_table else _find_sep
        sep = sep.replace('\\t', '\t') if sep else find_sep(head, request.options)
        request.report.details['separator'] = repr(sep)
        try:
            return _read(lines, head, skip, sep, request, quoted=True)
        except csv.Error as error:
            if lines.last_whole_row:
                lines.number = lines.last_whole_row + 1
            problem = lines.error(
                f'a quoted field is not closed properly ({error}). Mend its quotes'
            )
            if sep in ',;':
                raise problem from None
        # Writers of tab-separated text often quote nothing and escape nothing.
        request.report.notes.append('Quotes do not pair up; read them as plain text.')
        return _read(lines, head, skip, sep, request, quoted=False)


def _read(
    lines: Lines, head: list[str], skip: int, sep: str, request: Request, quoted: bool
) -> dict[str, Column]:
    sample = _sample(head[skip:], sep, quoted)
    rows = _split(islice(lines, skip, None), sep, quoted)
    if _is_lists(sample, sep, request):
        request.report.details['format'] = 'a line for each user'
        if len(request.roles) > 2:
            raise InputError(
                f'A line for each user holds no {request.roles[2]}. Drop the option '
                'that needs one, or give layout="table" (--layout table).'
            )
        start = _lists_start(sample, request)
        return collect(_list_pairs(islice(rows, start, None), request), request.roles)
    request.report.details['format'] = 'delimited text'
    grid = find_grid(sample, request)
    places = choose_places(grid.names, request)
    body = islice(rows, grid.start, None)
    columns = collect(_records(body, grid, places, lines, request), list(places))
    for role in request.roles[:2]:
        if broken := next((v for v in columns[role].values if '\n' in v.strip()), ''):
            request.report.notes.append(
                f'The {role} id {broken[:40]!r} spans lines. Check its quotes.'
            )
    return columns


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
                    f'expected {least} fields but found {len(row)}. Mend or remove '
                    'the line; a field that holds the separator needs quotes'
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


def _list_pairs(rows: Iterable[Row], request: Request) -> Iterator[tuple[str, str]]:
    for row in rows:
        items = [cell for cell in row[1:] if cell]
        if items:
            yield from ((row[0], item) for item in items)
        elif filled_width(row):
            yield row[0], ''


def _lists_start(rows: list[Row], request: Request) -> int:
    """Skips a header or a title: words above lines of numbers."""
    numeric = [all(cell.isdecimal() for cell in row if cell) for row in rows]
    start = next((at for at, row in enumerate(rows) if numeric[at] and any(row)), 0)
    if start > 5 or len(rows) < 10 or not all(numeric[start:]):
        start = 0
    start = max(start, int(bool(request.options.header)))
    if skipped := sum(map(any, rows[:start])):
        request.report.notes.append(f'Skipped {skipped} title row(s) above the lists.')
    return start


def _is_lists(sample: list[Row], sep: str, request: Request) -> bool:
    options = request.options
    if request.is_item_table:
        return False
    if options.layout is not None:
        return options.layout == 'lists'
    has_columns = options.user_col is not None or options.item_col is not None
    if has_columns or options.header or named_header(sample, options) is not None:
        return False
    rows = [row[: filled_width(row)] for row in sample if filled_width(row)]
    if len({row[0] for row in rows}) < 0.98 * len(rows) or not rows:
        return False  # Users repeat, so a line is not all that a user has.
    widths = {len(row) for row in rows}
    usual = usual_width(rows)
    odd_share = sum(len(row) != usual for row in rows) / len(rows)
    if max(widths) > 2 and len(widths) > 1 and odd_share > 0.2:
        is_padded = len({len(row) for row in sample if filled_width(row)}) == 1
        return sep == ' ' or len(widths) > (3 if is_padded else 2)
    if sep != ' ' or usual < 3:
        return False
    thirds = [row[2] for row in rows if len(row) > 2]
    if usual <= 4 and all(re.fullmatch(r'(\d|10)(\.\d+)?', cell) for cell in thirds):
        request.report.notes.append(
            'Read the third field as a rating. If each line lists the items of a '
            'user, give layout="lists" (--layout lists).'
        )
        return False
    request.report.notes.append(
        'No user has two lines, so read each line as "user item item ...". If it is '
        'a table, give layout="table" (--layout table).'
    )
    return True


def _find_sep(head: list[str], options: ReadOptions) -> str:
    samples = {sep: _sample(head, sep, quoted=True) for sep in _SEPARATORS}
    shares = {}
    for sep, sample in samples.items():
        rows = [row for row in sample if filled_width(row)]
        shares[sep] = sum(len(row) > 1 for row in rows) / max(1, len(rows))
        at = named_header(sample, options)
        if at is not None and (sep != ' ' or max(shares.values()) == shares[sep]):
            return sep
    sep = next(sep for sep in shares if shares[sep] >= 0.75 * max(shares.values()))
    rows, by_comma = (
        [row for row in samples[s] if filled_width(row)] for s in (sep, ',')
    )
    if sep == '|' and len(set(map(len, by_comma))) == 1 and len(by_comma[0]) > 2:
        return ','  # The pipes part a list within one field.
    if sep == '\t' and all(len(row) == 2 for row in rows) and options.layout != 'table':
        is_numbers = all(re.fullmatch(r'[\d ]+', row[1]) for row in rows)
        if options.layout == 'lists' or (
            is_numbers and any(' ' in r[1].strip() for r in rows)
        ):
            return ' '  # A tab after the user, and spaces between the items.
    return sep


def _find_item_sep(head: list[str], options: ReadOptions) -> str:
    """Titles and lists hold separators too, but not equally many in each row."""

    def merit(sep: str) -> tuple[bool, bool, float]:
        sample = _sample(head, sep, quoted=True)
        at = item_header(sample, options)
        rows = [row for row in sample[at:] if filled_width(row)]
        width = usual_width(rows)
        share = sum(len(row) == width > 1 for row in rows) / max(1, len(rows))
        return share > 0.5 and sep != ' ', at is not None, round(share, 1)

    return max(_SEPARATORS, key=merit)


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
    if sep == ' ':
        lines = (line.replace('\t', ' ').strip() for line in lines)
    if len(sep) > 1 or not quoted:
        plain = None if sep == ' ' else sep
        return (line.rstrip('\n').split(plain) for line in lines)
    if sep in '"\r\n':
        raise InputError(f'{sep!r} cannot be the separator. Give another sep (--sep).')
    return csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)


@contextmanager
def _long_fields() -> Iterator[None]:
    previous = csv.field_size_limit(MAX_LINE_CHARS)
    try:
        yield
    finally:
        csv.field_size_limit(previous)
