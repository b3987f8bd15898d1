"""Side tables with times, and long tables, whose rows each hold an id, a property and
a value."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl._messages import as_warning
from pyg_recdcl.io.columns.column import Column, typed_column
from pyg_recdcl.io.columns.names import name_rank, plain_name
from pyg_recdcl.io.columns.profile import Profile, profile_of
from pyg_recdcl.io.columns.time_units import are_serials, in_seconds, judge_times
from pyg_recdcl.io.columns.values import read_times
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.items.cells import truth_of

_PROPERTY_WORDS = (
    *('property', 'prop', 'attribute', 'attr', 'metakey', 'field', 'eigenschaft'),
    *('merkmal', 'attribut', 'propriété', 'propriete', 'atributo', 'propiedad'),
    *('propriedade', 'attributo', 'proprietà', 'kenmerk', 'свойство', '属性'),
)
_NAME_ENDINGS = ('', 'name', 'key', 'code', 'id')
_VALUE_ENDINGS = (
    *('value', 'wert', 'valeur', 'valor', 'valore', 'waarde', 'wartość', 'значение'),
    *('值', '値'),
)
_MOST_PROPERTIES = 50  # Each becomes a column with a cell for every item.


@dataclass(kw_only=True)
class DatedColumn(Column):
    """A column with the time of each cell, in the unit of a model's events."""

    times: np.ndarray

    def until(self, moment: float) -> 'DatedColumn':
        """Only the cells that were known at ``moment``."""
        is_kept = (self.times <= moment) & (self.codes >= 0)
        codes = np.full_like(self.codes, -1)
        used, codes[is_kept] = np.unique(self.codes[is_kept], return_inverse=True)
        return DatedColumn(codes, self.values[used], times=self.times)


def times_of(
    column: Column, name: str, date_format: str | None = None, order: str | None = None
) -> np.ndarray:
    """Each row's time, in seconds if it is a date, or NaN."""
    cells = read_times(column.values, date_format, order)
    times = judge_times(cells, are_serials(cells.numbers, name))
    numbers = times.numbers
    seconds = times.unit.to_seconds(numbers) if times.unit else in_seconds(numbers)
    return column.convert(lambda _: seconds)


def names_properties(name: str) -> bool:
    """Whether a column is named like ``property`` or ``attribute_code``."""
    word = plain_name(name)
    return any(word.removesuffix(end) in _PROPERTY_WORDS for end in _NAME_ENDINGS)


def widened(
    item: Column,
    columns: Mapping[str, Column],
    wanted: Collection[str],
    request: Request,
) -> tuple[Column, dict[str, Column]] | None:
    """Gives each property of a long table a column, with each item's latest value.

    Args:
        item: The column of ids.
        columns: The other columns, by name.
        wanted: The columns that were asked for, or that a model has already.
        request: Its report is told what was done.

    Returns:
        The ids and the new columns, or :obj:`None` for any other table.
    """
    if not 2 <= len(columns) <= 3:
        return None
    report, asked = request.report, set(map(plain_name, wanted))
    profiles = {name: _profile(column) for name, column in columns.items()}
    time = _time_column(profiles) if len(columns) == 3 else None
    pair = [name for name in columns if name != time]
    if len(pair) != 2 or asked.intersection(map(plain_name, pair)):
        return None
    key, value = sorted(pair, key=lambda n: (not names_properties(n), _names_values(n)))
    signs = (
        names_properties(key),
        _names_values(value),
        _lists_properties(item, columns[key], profiles[key]),
    )
    if sum(signs) < 2 and asked.isdisjoint(map(plain_name, profiles[key].counts)):
        if signs[2] and _mixes_kinds(profiles[value]):
            report.notes.append(
                as_warning(
                    f'Rows that share an id were merged. If {key!r} names a '
                    f'property and {value!r} holds its value, name these columns '
                    'property and value.'
                )
            )
        return None
    report.notes.append(
        f'Read each row as a property ({key!r}) and its value ({value!r}). '
        + ('The last row wins.' if time is None else f'The latest by {time!r} wins.')
    )
    rows = pd.DataFrame(
        {
            'item': item.codes,
            'key': _texts(columns[key]),
            'value': columns[value].codes,
            'time': 0.0 if time is None else _times(columns[time], time),
        }
    )
    rows = rows[(rows['item'] >= 0) & (rows['key'] != '')]
    report.drop(f'no {request.noun} id or no property', len(item.codes) - len(rows))
    ids = np.unique(rows['item'])
    report.rows += len(item.codes) - len(ids)  # The others are counted as items.
    kept = rows[rows['key'].isin(_commonest(rows, asked, request))]
    listed = Column(ids, item.values)
    if time is not None:
        first = rows.groupby('item')['time'].min().to_numpy()
        listed = DatedColumn(ids, item.values, times=first)
    return listed, {
        str(name): _Property.of(part, columns[value].values, ids)
        for name, part in kept.groupby('key')
    }


@dataclass(kw_only=True)
class _Property(DatedColumn):
    """The latest of some ``rows`` for each of the ``ids``. A row's value is a position
    in ``all_values``."""

    rows: pd.DataFrame
    all_values: pd.Index
    ids: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame, values: pd.Index, ids: np.ndarray) -> '_Property':
        latest = typed_column(_latest(rows, values).reindex(ids))
        times = rows.groupby('item')['time'].max().reindex(ids).to_numpy()
        return cls(
            latest.codes,
            latest.values,
            times=times,
            rows=rows,
            all_values=values,
            ids=ids,
        )

    def until(self, moment: float) -> DatedColumn:
        rows = self.rows[self.rows['time'] <= moment]
        if rows.empty:
            return super().until(moment)
        return self.of(rows, self.all_values, self.ids)


def _names_values(name: str) -> bool:
    return plain_name(name) == 'val' or plain_name(name).endswith(_VALUE_ENDINGS)


def _profile(column: Column) -> Profile:
    codes = column.codes[column.codes >= 0]
    return profile_of(column.values.take(codes))


def _time_column(profiles: Mapping[str, Profile]) -> str | None:
    """Values may be dates too, so a name counts before the cells."""
    names = [n for n in profiles if not names_properties(n) and not _names_values(n)]
    named = [name for name in names if name_rank(name, 'time') is not None]
    dated = [n for n in names if max(profiles[n].dates, profiles[n].stamps) > 0.8]
    return next(iter(named + dated), None)


def _lists_properties(item: Column, key: Column, profile: Profile) -> bool:
    """Whether a few words come back for item after item. Tags are many, and each item
    has few of them."""
    num_keys = len(key.values)
    if profile.numeric > 0.5 or not 2 <= num_keys <= _MOST_PROPERTIES:
        return False
    pairs = np.unique(item.codes.astype(np.int64) * (num_keys + 1) + key.codes)
    return len(pairs) >= max(1.5, num_keys / 2) * len(item.values)


def _mixes_kinds(profile: Profile) -> bool:
    return 0.1 < profile.numeric < 0.9


def _texts(column: Column) -> np.ndarray:
    return np.array([*id_texts(column.values), ''], dtype=object)[column.codes]


def _times(column: Column, name: str) -> np.ndarray:
    """A row without a time is older than any with one."""
    return np.nan_to_num(times_of(column, name), nan=-np.inf)


def _commonest(rows: pd.DataFrame, asked: set[str], request: Request) -> list[str]:
    """The properties that most items have, and those that were asked for."""
    sizes = rows.groupby('key')['item'].nunique()
    names = sizes.sort_values(ascending=False, kind='stable').index
    kept = [
        name
        for at, name in enumerate(names)
        if at < _MOST_PROPERTIES or plain_name(name) in asked
    ]
    if len(kept) < len(names):
        request.report.notes.append(
            f'Of {len(names):,} properties, the {len(names) - len(kept):,} rarest were '
            f'not read. Choose others with --{request.noun}-features.'
        )
    return kept


def _latest(rows: pd.DataFrame, values: pd.Index) -> pd.Series:
    """Each item's latest value of one property. Where most items have several words at
    once, as with tags, these are a list."""
    rows = rows[rows['time'] == rows.groupby('item')['time'].transform('max')]
    rows = rows.drop_duplicates(['item', 'value'], keep='last')
    rows = rows[rows['value'] >= 0]
    cells = pd.Series(values.take(rows['value']).to_numpy(object), rows['item'])
    profile, has_several = profile_of(cells), cells.index.value_counts() > 1
    is_state = profile.numeric > 0.5 or all(
        truth_of(text) is not None for text in profile.counts
    )
    if not is_state and has_several.mean() > 0.5:
        return cells.groupby(level=0).agg(list)
    return cells[~cells.index.duplicated(keep='last')]
