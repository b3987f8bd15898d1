"""Finds the separator of delimited text, and splits lines at it."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.grid import (
    Row,
    filled_width,
    find_header,
)

# Most telling first: commas and spaces also turn up inside fields.
_SEPARATORS = ('\t', '::', ';', '|', ',', ' ')
# Stands for the separators of "ann:tea jam" and "ann: tea, jam".
AFTER_USER = 'a colon, then spaces or commas'
_USER_AND_ITEMS = re.compile(
    r'([^\s:,;|"]+):\s*([^\s:,;|"]++(?:[, ]++[^\s:,;|"]++)*+)?\s*'
)


def find_separator(head: list[str], request: Request) -> str:
    """The first separator that gives a header, or else that splits most lines."""
    options = request.options
    samples = {sep: split_sample(head, sep, quoted=True) for sep in _SEPARATORS}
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


def has_colons_after_users(head: list[str], request: Request) -> bool:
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


def split_sample(head: list[str], sep: str, quoted: bool) -> list[Row]:
    rows: list[Row] = []
    with suppress(csv.Error):  # The full read reports it, with its line.
        rows.extend(split_rows(head, sep, quoted, strict=False))
    return rows


def split_rows(
    lines: Iterable[str], sep: str, quoted: bool, strict: bool = True
) -> Iterator[Row]:
    if sep == AFTER_USER:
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
