"""Stock, prices and the like, as the owner last gave them. They say what is true now,
so they must not go back in time with a model."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pyg_recdcl._ids import id_text, id_texts
from pyg_recdcl._rules import CONDITION, StoredRules
from pyg_recdcl.events.features.cells import Value, is_changeable
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.io.columns.names import is_same_name
from pyg_recdcl.io.items.cells import as_days, truth_of
from pyg_recdcl.io.items.table import ItemTable

_PRICE = re.compile('price|cost|discount|sale', re.IGNORECASE)


@dataclass(frozen=True)
class StockColumn:
    """One item column, by the text of the items' ids.

    Attributes:
        trained: What the latest training's table had.
        updated: What updates have set. It takes the place of ``trained``.
        is_date: Whether its numbers are days since 1970.
    """

    trained: dict[str, Value] = field(default_factory=dict)
    updated: dict[str, Value] = field(default_factory=dict)
    is_date: bool = False

    @property
    def values(self) -> dict[str, Value]:
        return self.trained | self.updated


Stock = Mapping[str, StockColumn]


def name_among(names: Iterable[str], wanted: str) -> str:
    """A column's name as ``names`` spell it, if they have it."""
    alike = [name for name in names if is_same_name(name, wanted)]
    return alike[0] if alike and wanted not in alike else wanted


def stock_of_table(
    features: ItemFeatures | None, rules: StoredRules, stock: Stock
) -> Stock:
    """The columns of a model that outlive it, as a training's."""
    if features is None:
        return {}
    return {
        name: StockColumn(_cells(features, name), {}, name in features.dates)
        for name in _lasting(features, rules, stock)
    }


def stock_of_update(
    table: ItemTable,
    before: ItemFeatures | None,
    after: ItemFeatures,
    rules: StoredRules,
    stock: Stock,
) -> Stock:
    """The cells that an update's table has set, also where they changed nothing."""
    ids, changes = np.array(id_texts(table.ids), dtype=object), {}
    rows = after.ids.find(ids)
    for name in _lasting(after, rules, stock):
        is_set, cells = table.is_filled(name) | table.is_cleared(name), after.attributes
        if is_set.any():
            is_first = name_among(stock, name) not in stock
            trained = _cells(before, name) if before and is_first else {}
            is_new_date = before and name in {*after.dates} - {*before.dates}
            changes[name] = StockColumn(
                _in_days(trained) if is_new_date else trained,
                {item: cells[name][at] for item, at in zip(ids[is_set], rows[is_set])},
                name in after.dates,
            )
    return changes


def after_update(stock: Stock, changes: Stock) -> Stock:
    result = dict(stock)
    for name, change in changes.items():
        old = result.get(name := name_among(stock, name), change)
        if change.is_date and not old.is_date:
            old = StockColumn(_in_days(old.trained), _in_days(old.updated), True)
        result[name] = replace(old, updated=old.updated | change.updated)
    return result


def after_training(
    stock: Stock, table: Stock, rules: StoredRules
) -> tuple[Stock, list[str]]:
    """Settles a new training's table against earlier updates, and says where it lost.

    Nothing tells which of the two is newer. A cell that equals the last training's is
    taken for an old copy, and one that differs for news. In doubt an item stays out of
    the lists, so only an update restocks what an update has sold out."""
    result = {name: column for name, column in stock.items() if column.updated}
    notes = []
    for name, new in table.items():
        old = result.pop(name_among(stock, name), StockColumn())
        is_edited = {
            item: _plain(value) != _plain(old.trained.get(item))
            for item, value in new.trained.items()
        }
        is_new_export = any(is_edited.values())
        kept, overruled = {}, []
        for item, value in old.updated.items():
            given = new.trained.get(item)
            is_newer = given is not None and (
                is_new_export
                if _is_off(name, given, rules)
                else is_edited[item] and not _is_off(name, value, rules)
            )
            # A table that agrees must not end an update's say over later tables.
            if not is_newer or _plain(given) == _plain(value):
                kept[item] = value
                if given is not None and _plain(given) != _plain(value):
                    overruled.append(item)
        result[name] = replace(new, updated=kept)
        if overruled:
            notes.append(
                f'{len(overruled):,} item(s), such as {overruled[0]!r}, keep the '
                f'{name!r} that an update gave them, though the item table has another '
                'value. If the table is newer, give it to "recdcl update --items".'
            )
    return result, notes


def _lasting(features: ItemFeatures, rules: StoredRules, stock: Stock) -> list[str]:
    """The other columns describe the items, and belong to the model that learned it."""
    named = [*rules.columns, *stock, *features.filter_kinds]
    return [
        name
        for name, values in features.attributes.items()
        if name_among(named, name) in named
        or is_changeable(name, features.column_kinds.get(name, ''), values)
    ]


def _cells(features: ItemFeatures, name: str) -> dict[str, Value]:
    return dict(zip(id_texts(features.ids.ids), features.attributes.get(name, [])))


def _in_days(cells: dict[str, Value]) -> dict[str, Value]:
    return dict(zip(cells, as_days(list(cells.values()))))


def _plain(value: Value) -> list[str]:
    """A value's entries, with one spelling for yes and one for no."""
    entries = [] if value is None else value if isinstance(value, list) else [value]
    texts = [id_text(entry).casefold() for entry in entries]
    return [{True: '1', False: '0', None: text}[truth_of(text)] for text in texts]


def _is_off(name: str, value: Value, rules: StoredRules) -> bool:
    """Whether a value takes its item off the shelf. A stored condition such as
    ``status=active`` or ``recalled=false`` decides that; without one, no and 0 do."""
    verdicts = []
    for found in filter(None, map(CONDITION.fullmatch, rules.where or [])):
        if is_same_name(name, found[1].strip()) and found[2] in ('=', '==', '!='):
            has = _plain(value)
            if isinstance(value, float):  # For a count, yes means more than 0.
                has.append('1' if value > 0 else '0')
            matches = not set(has).isdisjoint(_plain(found[3].split('|')))
            verdicts.append(matches == (found[2] == '!='))
    if verdicts:
        return any(verdicts)
    is_zero = value <= 0 if isinstance(value, float) else _plain(value) == ['0']
    return is_zero and not _PRICE.search(name)
