"""A model's stored rules, as they bear on its items."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyg_recdcl._ids import id_text, id_texts, loose_text
from pyg_recdcl._options import refuse_unknown, spell
from pyg_recdcl._rules import Conditions, Items, Promoted, Quotas, StoredRules
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.serving.query.lists.attributes import Attributes, Quota, check_quotas
from pyg_recdcl.serving.query.request import Query, as_list, items_by_user
from pyg_recdcl.store.decisions import Change


class StandingRules:
    """A query may add to these rules, but cannot lift them.

    Attributes:
        stored: The rules.
        attributes: The item columns, with the latest stock.
        is_hidden: Marks the items that ``deny`` or ``allow`` keep out of sight.
    """

    def __init__(
        self, stored: StoredRules, items: Vocabulary, attributes: Attributes
    ) -> None:
        self.stored, self.items, self.attributes = stored, items, attributes
        self.is_hidden = self._among(stored.deny or [])
        if stored.allow is not None:
            self.is_hidden |= ~self._among(stored.allow)

    @property
    def is_banned(self) -> np.ndarray:
        """Marks the items that no list may have."""
        return self._on_columns[0]

    @property
    def quotas(self) -> list[Quota]:
        return self._on_columns[1]

    def imposed_on(self, query: Query, notes: list[str]) -> Query:
        """The query with the stored settings in place of weaker or contrary ones."""
        stored = self.stored
        fixed: dict[str, Any] = {}
        if stored.variety > query.variety:
            fixed['variety'] = stored.variety
        if stored.popularity:
            fixed['popularity'] = stored.popularity
        if stored.promote is not None or stored.promote_share is not None:
            fixed |= {'promote': stored.promote, 'promote_share': stored.promote_share}
        if stored.exclude_known or query.exclude_known is None:
            fixed['exclude_known'] = stored.exclude_known
        for name, value in fixed.items():
            if getattr(query, name) not in (getattr(_UNSET, name), value):
                notes.append(
                    f'A stored rule sets {name}, so the given one is not used.'
                )
        changes = any(getattr(query, name) is not fixed[name] for name in fixed)
        return replace(query, **fixed) if changes else query

    def imposed_on_carts(self, query: Query) -> Query:
        """Of the stored settings, only variety bears on the lists for items."""
        return replace(query, variety=max(query.variety, self.stored.variety))

    def notes(self) -> list[str]:
        """Notes on rules that may be mistakes. It raises if a column is missing."""
        notes: list[str] = []
        for role in ('deny', 'allow'):
            ids = getattr(self.stored, role) or []
            if unknown := [
                v for v, at in zip(ids, _find_alike(ids, self.items)) if not at
            ]:
                notes.append(
                    f'{role} names {len(unknown):,} unknown item(s), such as '
                    f'{unknown[0]!r}. The rule will hold for them once they are known.'
                )
        if self.is_banned.all():
            notes.append('No item meets these rules, so every list is empty.')
        if self.stored.where:
            self.attributes.matching(self.stored.where, notes)
        return notes

    def on_columns(self) -> tuple[np.ndarray, list[Quota]]:
        """The banned items and the quotas. It raises if a column is missing."""
        stored, attributes = self.stored, self.attributes
        if isinstance(stored.promote, list):
            attributes.matching(stored.promote, [])
        is_out = ~attributes.matching(stored.where, []) if stored.where else False
        return self.is_hidden | is_out, attributes.quotas(stored.max_per or {})

    @cached_property
    def _on_columns(self) -> tuple[np.ndarray, list[Quota]]:
        """An earlier save may lack a column. No list is then better than one that
        breaks a rule, but the model must load, so that an update can bring it."""
        try:
            return self.on_columns()
        except InputError as error:
            raise InputError(
                f'A stored rule cannot be applied. {error} "recdcl update --items" '
                'brings columns, and "recdcl rules" changes the rules.'
            ) from None

    def _among(self, ids: list) -> np.ndarray:
        found = [at for places in _find_alike(ids, self.items) for at in places]
        return np.isin(np.arange(len(self.items)), found)


_UNSET = Query()


def _find_alike(ids: list, items: Vocabulary) -> list[list[int]]:
    """The items that each id stands for: its own, or else those that differ from it
    only in case, spacing or leading zeros."""
    exact, alike = items.find(ids).tolist(), defaultdict(list)
    for at, text in enumerate(id_texts(items.ids) if -1 in exact else []):
        alike[loose_text(text)].append(at)
    return [
        [at] if at >= 0 else alike[loose_text(id_text(value))]
        for value, at in zip(ids, exact)
    ]


def without_items(hidden: list, shown: list, items: Vocabulary) -> list:
    """A list of hidden items without those to show again, however either is spelled."""

    def keys(ids: list) -> list[set]:
        found = zip(ids, _find_alike(ids, items))
        return [set(places) or {loose_text(id_text(value))} for value, places in found]

    of_hidden, of_shown = keys(hidden), keys(shown)
    for value, key in zip(shown, of_shown):
        if all(key.isdisjoint(other) for other in of_hidden):
            raise InputError(
                f'{value!r} is not hidden. "recdcl rules" lists the hidden items.'
            )
    gone = set().union(*of_shown)
    left: list = []
    for value, key in zip(hidden, of_hidden):
        # An entry that stood for several items goes on hiding the others.
        left += (
            [value] if key.isdisjoint(gone) else id_texts(items.ids[sorted(key - gone)])
        )
    return left


def as_change(given: Mapping[str, Any], items: Vocabulary) -> Change:
    """Rules in any form that a query takes, as plain data."""
    if 'candidates' in given:
        raise InputError('candidates belong to one request. Store them as allow.')
    refuse_unknown(given, StoredRules.names(), 'rule')
    if given.get('promote', True) is None:
        given = {'promote_share': None, **given}
    plain = dict(given)
    for field in StoredRules.options():
        if (value := given.get(field.name)) is not None:
            plain[field.name] = _plain(field.name, field.type, value, items)
    return Change(plain)


def _plain(name: str, kind: Any, value: Any, items: Vocabulary) -> Any:
    if kind is Items:
        if items_by_user(value, items) is not None:
            raise InputError(
                f'A stored {name} holds for all users, so give one list of items. '
                "Each user's own list belongs in a request."
            )
        return list(dict.fromkeys(map(id_text, as_list(value))))
    if kind is Conditions or (kind is Promoted and not is_new(value)):
        return _conditions(name, value)
    if kind is Quotas:
        return check_quotas(value)
    return value


def is_new(promote: Any) -> bool:
    return isinstance(promote, str) and promote == 'new'


def _conditions(name: str, given: Any) -> list[str]:
    if not isinstance(given, Mapping):
        return list(map(str, as_list(given)))
    conditions = []
    for column, values in given.items():
        texts = list(map(id_text, as_list(values)))
        if any('|' in text for text in texts):
            raise InputError(
                f'In a stored {spell(name)}, | separates one value from the next, so '
                f'no value of {column!r} may hold it. Give such items as allow or '
                'deny.'
            )
        conditions.append(f'{column}={"|".join(texts)}')
    return conditions
