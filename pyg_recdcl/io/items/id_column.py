"""Settles a side table's ids, by their column's name and by what they match, and keeps
the features beside them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_text, id_texts
from pyg_recdcl._messages import as_warning
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column, Columns
from pyg_recdcl.io.columns.names import is_same_name, name_rank
from pyg_recdcl.io.columns.profile import Profile, known_ids, profile_of
from pyg_recdcl.io.formats import FEATURE, Request
from pyg_recdcl.io.items.cells import names_an_offer
from pyg_recdcl.io.items.columns import (
    find_feature,
    has_id_by_place,
    id_rank,
    no_id_column,
    title_rank,
)
from pyg_recdcl.io.items.properties import names_properties, widened
from pyg_recdcl.io.table import ReadReport

# Of the smaller side: a catalogue may dwarf a log, or the reverse.
LEAST_OVERLAP = 0.05
GOOD_OVERLAP = 0.5
# Numbers match other numbers by chance, so a slightly better match proves nothing.
_CLEAR_LEAD = 2
_WIDEST_LONG_TABLE = 5  # An index, the id, a property, its value and a time.
_TOTAL = re.compile(
    r'(?:(?:grand|sub)[ -]?)?(?:totals?|sum|summe|gesamt(?:summe|ergebnis)?|ergebnis|'
    r'total g[eé]n[eé]ral|totaal|totale|suma|razem|итого|[合总總][计計]):?',
    re.IGNORECASE,
)
_WORDS = re.compile(r'[^\W\d]{2}')  # Sums and counts begin otherwise.


@dataclass(frozen=True, eq=False)
class KnownIds:
    """The ids that a table is expected to describe.

    Attributes:
        ids: Those of the log, or in an update those of the model.
        is_update: Whether they are the model's. Then all of a table's may be new.
        id_column: The column of ids in the table that the model was trained with.
        other_columns: The other columns of that table.
    """

    ids: pd.Index
    is_update: bool = False
    id_column: str | None = None
    other_columns: Collection[str] = ()

    @cached_property
    def _texts(self) -> frozenset[str]:
        return known_ids(self.ids.tolist())

    def count_in(self, column: Column) -> int:
        """How many distinct values of a column are known ids."""
        profile = Profile(column.values.tolist())
        return round(profile.match(self._texts) * len(profile.counts))

    def overlap(self, column: Column) -> float:
        """That count, as a share of the smaller side."""
        return self.count_in(column) / max(min(len(column.values), len(self.ids)), 1)

    def accepts(self, column: Column) -> bool:
        """Whether a column matches well enough for a table to be used."""
        return self.is_update or self.overlap(column) >= LEAST_OVERLAP


def choose_id(
    columns: Mapping[str, Column], request: Request, known: KnownIds | None
) -> str | None:
    """The name of the column of ids, if a name or a match tells it. Where there was a
    choice, a note says why it was made."""
    notes, noun = request.report.notes, request.noun
    ranks = {name: r for name in columns if (r := id_rank(name, request)) is not None}
    named = sorted(ranks, key=ranks.__getitem__)
    if known is None:
        if len(tied := [n for n in named if ranks[n] == ranks[named[0]]]) > 1:
            notes.append(
                as_warning(
                    f'Took {tied[0]!r} as the id, of {tied}. To use another, name '
                    f'it {noun}_id.'
                )
            )
        return named[0] if named else None
    named[1:] = [name for name in named[1:] if _may_be_ids(name, columns)]
    if taken := _as_in_training(columns, named, known, notes):
        return taken
    taken = _best_match(columns, named, known)
    if taken is None or not known.accepts(columns[taken]):
        taken = _by_values_alone(columns, named, known) or taken
    if taken is None:
        return None
    _refuse_other_codes(taken, columns[taken], known)
    if named != [taken]:
        notes.append(_reason(taken, columns, named, known, noun))
    return taken


def _may_be_ids(name: str, columns: Mapping[str, Column]) -> bool:
    """Prices and counts match small ids too. Only in a long table do ids repeat."""
    column = columns[name]
    if names_an_offer(name) and profile_of(column.values).numeric > 0.9:
        return name_rank(name, 'item') == 0  # As StockCode is.
    is_long = any(map(names_properties, columns))
    return is_long or 2 * len(column.values) > len(column.codes)


def _as_in_training(
    columns: Mapping[str, Column], named: list[str], known: KnownIds, notes: list[str]
) -> str | None:
    """Training's column holds even if all its ids are new."""
    taken = next((n for n in columns if is_same_name(n, known.id_column or '')), None)
    rivals = {name: known.count_in(columns[name]) for name in named if name != taken}
    if taken is None or not rivals:
        return taken
    rival = max(rivals, key=rivals.__getitem__)
    note = f'Took {taken!r} as the id, as training did, and not {rival!r}.'
    is_beaten = rivals[rival] > known.count_in(columns[taken])
    if is_beaten and not _is_among(rival, known.other_columns):
        note = as_warning(f'{note} If {rival!r} holds the ids, remove {taken!r}.')
    notes.append(note)
    return taken


def _best_match(
    columns: Mapping[str, Column], named: list[str], known: KnownIds
) -> str | None:
    """The surest name among the columns that no other clearly beats. Row numbers
    never beat a column that can be used."""
    if len(named) > 1 and known.accepts(columns[named[0]]):
        named = [named[0], *(n for n in named[1:] if not _counts_rows(columns[n]))]
    if len(named) < 2:
        return next(iter(named), None)
    counts = {name: known.count_in(columns[name]) for name in named}
    return next(n for n in named if _CLEAR_LEAD * counts[n] >= max(counts.values()))


def _counts_rows(column: Column) -> bool:
    texts = set(id_texts(column.values))
    return any(texts == set(map(str, range(n, n + len(texts)))) for n in (0, 1))


def _by_values_alone(
    columns: Mapping[str, Column], named: list[str], known: KnownIds
) -> str | None:
    """A column of any name, if it matches well."""
    counts = {
        name: known.count_in(column)
        for name, column in columns.items()
        if name not in named and not _is_among(name, known.other_columns)
        if _may_be_ids(name, columns) and known.overlap(column) >= GOOD_OVERLAP
    }
    return max(counts, key=counts.__getitem__, default=None)


def _refuse_other_codes(taken: str, column: Column, known: KnownIds) -> None:
    """Known items under their other code would be added a second time."""
    if known.id_column is None or not _is_among(taken, known.other_columns):
        return
    if not known.count_in(column):
        raise InputError(
            f'Training took {known.id_column!r} as the id, which this table lacks, and '
            f'{taken!r} holds no id that the model knows. Add the column '
            f'{known.id_column!r}.'
        )


def _reason(
    taken: str,
    columns: Mapping[str, Column],
    named: list[str],
    known: KnownIds,
    noun: str,
) -> str:
    """It warns where a rival matches more, or where only numbers speak for a column."""
    count = known.count_in(columns[taken])
    rivals = {n: known.count_in(columns[n]) for n in named if n != taken}
    others = ', '.join(f'{n:,} in {name!r}' for name, n in rivals.items())
    is_doubtful = count < max(rivals.values(), default=0) or (
        taken not in named and profile_of(columns[taken].values).whole > 0.5
    )
    is_told_by_name = count <= max(rivals.values(), default=0)
    return as_warning(
        f'Took {taken!r} as the id'
        f'{", for its name" if is_told_by_name else ""}: {count:,} of its values are '
        f'{noun}s of the {"model" if known.is_update else "log"}'
        f'{f", against {others}" if others else ""}.'
        + ' If another column holds the ids, remove this one.'
        * is_doubtful,
        when=is_doubtful,
    )


def _is_among(name: str, names: Collection[str]) -> bool:
    return any(is_same_name(name, other) for other in names)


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
