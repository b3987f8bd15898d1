"""Filters on the columns of the item table."""

import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_text, id_texts
from pyg_recdcl._options import refuse_unknown, spell
from pyg_recdcl._rules import CONDITION
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io.items.cells import are_dates, as_days, to_numbers, truth_of
from pyg_recdcl.serving.query.request import as_list
from pyg_recdcl.store.stock import Stock, name_among

# Each item's group, or -1, and how many items of one group a list may hold.
Quota: TypeAlias = tuple[np.ndarray, int]

# An item column of one of these names is shown with a prefix.
_RESULT_COLUMNS = (
    'user',
    'query',
    'item',
    'score',
    'rank',
    'source',
    'promoted',
    'reason',
)
_ORDERS: dict[str, Callable] = {
    '<': operator.lt,
    '<=': operator.le,
    '>': operator.gt,
    '>=': operator.ge,
}


class Attribute:
    """One column, for the model's items. Text is compared without regard to case.
    In a column that is mostly yes and no, all their spellings count as 1 and 0.

    Attributes:
        numbers: Each item's number, or NaN.
        groups: Each item's group, or -1. Of several values, the rarest counts.
    """

    def __init__(self, name: str, values: list, is_date: bool = False) -> None:
        self.name, self._is_date = name, is_date
        texts = [
            [] if v is None else [_key(entry) for entry in as_list(v)] for v in values
        ]
        truths = [truth_of(text) is not None for entries in texts for text in entries]
        if 2 * sum(truths) > len(truths):
            texts = [[_as_digit(text) for text in entries] for entries in texts]
        self._items: dict[str, list[int]] = defaultdict(list)
        for item, entries in enumerate(texts):
            for text in entries:
                self._items[text].append(item)
        sizes = Counter({text: len(items) for text, items in self._items.items()})
        rarest = [
            min(entries, key=sizes.__getitem__, default=None) for entries in texts
        ]
        self.groups = pd.factorize(np.array(rarest, dtype=object))[0]
        self.numbers = pd.to_numeric(pd.Series(rarest), errors='coerce').to_numpy(float)

    def equals_any(self, values: list, notes: list[str]) -> np.ndarray:
        matches = np.zeros(len(self.groups), dtype=bool)
        for value in values:
            found = self._items_with(_key(value))
            if not found:
                notes.append(f'No item has the {self.name} {value!r}.')
            matches[found] = True
        return matches

    def _items_with(self, text: str) -> list[int]:
        truth = None if text.isdecimal() else truth_of(text)
        is_numeric = 2 * np.isfinite(self.numbers).sum() > (self.groups >= 0).sum()
        if truth is not None and is_numeric:  # Any stock above 0 means yes.
            marks = self.numbers > 0 if truth else self.numbers <= 0
            return np.flatnonzero(marks).tolist()
        if found := self._items.get(text):
            return found
        if self._is_date and not np.isnan(to_numbers([text])[0]):
            return np.flatnonzero(self.compared('=', text)).tolist()
        with suppress(ValueError):
            return np.flatnonzero(self.numbers == float(text)).tolist()
        return []

    def compared(self, sign: str, text: str) -> np.ndarray:
        bound = to_numbers([text.strip()])[0]
        is_text = np.isnan(self.numbers).all() and (self.groups >= 0).any()
        if np.isnan(bound) or is_text:
            raise InputError(
                f'{sign} compares numbers, but the column {self.name!r} or {text!r} '
                'holds none. Use = for text.'
            )
        numbers = self.numbers
        # Either side may have its dates as a spreadsheet's days.
        if self._is_date and not are_dates([text.strip()]):
            bound = as_days([float(bound)])[0]
        elif not self._is_date and are_dates([text.strip()]):
            numbers = np.array(as_days(numbers.tolist()), float)
        return _ORDERS.get(sign, operator.eq)(numbers, bound)


class Attributes:
    """The item columns of a model. The values of ``stock`` replace the model's."""

    def __init__(self, data: InteractionData, stock: Stock | None = None) -> None:
        self._data, self.stock = data, stock or {}
        self._made: dict[str, Attribute] = {}

    @property
    def names(self) -> list[str]:
        """The columns that :meth:`column_values` gives, ``'title'`` first."""
        features = self._data.features
        own = []
        if features is not None:
            title = [] if features.titles is None else ['title']
            own = [*title, *features.attributes]
        return list(dict.fromkeys([*own, *(name_among(own, n) for n in self.stock)]))

    def column_values(self, name: str) -> list:
        """A column's value for each of the model's items, as it is to be shown: a
        number, an ISO date, a text with ``|`` between a list's entries, or
        :obj:`None`."""
        name = self._resolved(name)
        show = _date if self._is_date(name) else _shown
        return [None if value is None else show(value) for value in self._cells(name)]

    def shown(self, names: Any) -> dict[str, Any]:
        """Some columns, under the names and with the types that a result gives them."""
        columns = {}
        for name in as_list(names):
            values = pd.Series(self.column_values(name), dtype=object)
            shown_as = f'item_{name}' if name in _RESULT_COLUMNS else name
            columns[shown_as] = values.convert_dtypes().array
        return columns

    def matching(self, where: Any, notes: list[str]) -> np.ndarray:
        """Marks the items that meet all conditions, such as ``'price<20'``."""
        matches = np.ones(len(self._data.items), dtype=bool)
        if isinstance(where, Mapping):
            for name, values in where.items():
                matches &= self._column(name).equals_any(as_list(values), notes)
            return matches
        for condition in as_list(where):
            if not (found := CONDITION.fullmatch(str(condition))):
                raise InputError(
                    f'{spell("where")} takes conditions such as brand=Acme, '
                    f'"colour!=red|blue" or "price<20", not {condition!r}.'
                )
            column, sign, text = self._column(found[1].strip()), found[2], found[3]
            if sign in _ORDERS:
                matches &= column.compared(sign, text)
            else:
                matches &= column.equals_any(text.split('|'), notes) != (sign == '!=')
        return matches

    def quotas(self, max_per: Any) -> list[Quota]:
        return [
            (self._column(name).groups, min(most, len(self._data.items)))
            for name, most in check_quotas(max_per).items()
        ]

    def _column(self, wanted: Any) -> Attribute:
        name = self._resolved(wanted)
        if name not in self._made:
            self._made[name] = Attribute(name, self._cells(name), self._is_date(name))
        return self._made[name]

    def _is_date(self, name: str) -> bool:
        features = self._data.features
        latest = self.stock.get(name_among(self.stock, name))
        return bool(
            (features and name in features.dates) or (latest and latest.is_date)
        )

    def _resolved(self, wanted: Any) -> str:
        if not (names := self.names):
            raise InputError(
                'The model has no item columns to filter by. Train or update it with '
                f'{spell("items")}, on a table with categories or numbers.'
            )
        name = name_among(names, wanted)
        refuse_unknown([name], names, 'item column')
        return name

    def _cells(self, name: str) -> list:
        features, ids = self._data.features, self._data.items.ids
        cells: list = [None] * len(ids)
        if features is not None:
            values = features.attributes.get(name)
            if values is None and name == 'title':
                values = [[title] if title else None for title in features.titles or []]
            if values:
                cells = [
                    values[at] if at >= 0 else None for at in features.ids.find(ids)
                ]
        if (column := self.stock.get(name_among(self.stock, name))) is None:
            return cells
        return list(map(column.values.get, id_texts(ids), cells))


def check_quotas(max_per: Any) -> dict[str, int]:
    is_valid = isinstance(max_per, Mapping) and all(
        isinstance(n, Integral) and int(n) > 0 for n in max_per.values()
    )
    if not is_valid:
        raise InputError(
            f'{spell("max_per")} takes a column and a number of at least 1, such '
            f"as {{'brand': 2}} or brand=2, not {max_per!r}."
        )
    return {str(name): int(most) for name, most in max_per.items()}


def _shown(value: Any) -> Any:
    if isinstance(value, list):
        return '|'.join(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _date(days: float) -> str:
    moment = np.datetime64(round(days * 86_400), 's')
    return str(moment).removesuffix('T00:00:00')


def _as_digit(text: str) -> str:
    truth = truth_of(text)
    return text if truth is None else str(int(truth))


def _key(value: Any) -> str:
    return ' '.join(id_text(value).casefold().split())
