"""A model's stored rules, as they bear on its items."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyg_recdcl._rules import StoredRules
from pyg_recdcl.errors import InputError
from pyg_recdcl.serving.query.catalogue import Catalogue
from pyg_recdcl.serving.query.lists.attributes import Attributes, Quota
from pyg_recdcl.serving.query.request import Query


class StandingRules:
    """A query may add to these rules, but cannot lift them.

    Attributes:
        stored: The rules.
        attributes: The item columns, with the latest stock.
        is_hidden: Marks the items that ``deny`` or ``allow`` keep out of sight.
    """

    def __init__(
        self, stored: StoredRules, items: Catalogue, attributes: Attributes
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
            if unknown := [v for v in ids if not self.items.matches(v)]:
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
        found = [at for value in ids for at in self.items.matches(value)]
        return np.isin(np.arange(len(self.items)), found)


_UNSET = Query()


def is_new(promote: Any) -> bool:
    return isinstance(promote, str) and promote == 'new'
