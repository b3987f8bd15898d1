"""From the columns of a table as they were read to its ids and its features."""

import re
from collections.abc import Collection

import numpy as np

from pyg_recdcl._ids import id_text, id_texts
from pyg_recdcl.io.columns.column import Column, Columns
from pyg_recdcl.io.formats import FEATURE, Request
from pyg_recdcl.io.items.columns import (
    find_feature,
    has_id_by_place,
    no_id_column,
    title_rank,
)
from pyg_recdcl.io.items.id_column import KnownIds, choose_id
from pyg_recdcl.io.items.properties import widened
from pyg_recdcl.io.table import ReadReport

_WIDEST_LONG_TABLE = 5  # An index, the id, a property, its value and a time.
_TOTAL = re.compile(
    r'(?:(?:grand|sub)[ -]?)?(?:totals?|sum|summe|gesamt(?:summe|ergebnis)?|ergebnis|'
    r'total g[eé]n[eé]ral|totaal|totale|suma|razem|итого|[合总總][计計]):?',
    re.IGNORECASE,
)
_WORDS = re.compile(r'[^\W\d]{2}')  # Sums and counts begin otherwise.


def arranged(
    columns: Columns,
    request: Request,
    wanted: Collection[str],
    known: KnownIds | None,
) -> Columns:
    """Settles the column of ids, spreads out a long table, and keeps the features that
    were asked for. Until now, the column of ids was a guess from the header alone."""
    report, header, noun = request.report, request.header, request.noun
    guess = report.details[f'{noun} column']
    by_name = {guess: columns[noun]} | {
        role.removeprefix(FEATURE): column
        for role, column in columns.items()
        if role.startswith(FEATURE)
    }
    is_placed = has_id_by_place(header, request)
    taken = guess
    if not is_placed or (known and not known.accepts(columns[noun])):
        chosen = choose_id(by_name, request, known)
        if chosen is None and not is_placed:
            raise no_id_column(header, noun)
        taken = report.details[f'{noun} column'] = chosen or guess
    by_name = _without_totals(by_name, taken, known, report)
    item = by_name[taken]
    # Titles that have turned out to be the ids still describe the items.
    is_title = taken != guess and title_rank(taken) is not None
    if not is_title and not (taken == guess and FEATURE + taken in columns):
        del by_name[taken]
    if len(header) <= _WIDEST_LONG_TABLE and (
        wide := widened(item, by_name, wanted, request)
    ):
        item, by_name = wide
        header = list(by_name)
    features = _asked_for(by_name, header, request)
    return {noun: item} | {FEATURE + name: cells for name, cells in features.items()}


def _without_totals(
    columns: dict[str, Column], id_name: str, known: KnownIds | None, report: ReadReport
) -> dict[str, Column]:
    """Drops the rows that a spreadsheet adds below a table. A product may be called
    Total too, but then the log has it, or its row describes it."""
    item = columns[id_name]
    labels = [bool(_TOTAL.fullmatch(text)) for text in id_texts(item.values)]
    is_total = np.array([*labels, False])[item.codes]
    for row in np.flatnonzero(is_total):
        code = item.codes[row : row + 1]
        is_known = known and known.count_in(Column(code * 0, item.values[code]))
        words = (
            id_text(column.values[column.codes[row]])
            for name, column in columns.items()
            if name != id_name and column.codes[row] >= 0
        )
        is_total[row] = not is_known and not any(map(_WORDS.match, words))
    if not is_total.any():
        return columns
    report.rows += int(is_total.sum())
    report.drop('a row of totals', is_total.sum())
    return {name: _rows(column, ~is_total) for name, column in columns.items()}


def _rows(column: Column, rows: np.ndarray) -> Column:
    """Values that no row uses go too, since they would decide the ids' type."""
    codes = column.codes[rows]
    used = np.unique(codes[codes >= 0])
    codes = np.where(codes >= 0, used.searchsorted(codes), -1)
    return Column(codes, column.values[used].infer_objects(), column.search)


def _asked_for(
    columns: dict[str, Column], header: list, request: Request
) -> dict[str, Column]:
    """Titles are shown even where they are no feature."""
    if not request.features:
        return columns
    places = [
        find_feature(header, wanted, request.noun, request.is_addition)
        for wanted in request.features
    ]
    names = [str(header[at]) for at in places if at is not None]
    names += [name for name in columns if title_rank(name) is not None]
    return {name: columns[name] for name in names if name in columns}
