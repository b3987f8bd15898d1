"""From a query's rules to the mask of the items that its lists may not hold."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.ops.mask import Mask, OwnItems
from pyg_recdcl.serving.query.audience import Audience
from pyg_recdcl.serving.query.lists.standing_rules import StandingRules
from pyg_recdcl.serving.query.request import (
    Query,
    as_list,
    find_some,
    items_by_user,
    rows_of,
)

_NOUNS = {'candidates': 'candidate', 'allow': 'allowed item', 'deny': 'denied item'}


def mask_of(
    query: Query, audience: Audience, standing: StandingRules, notes: list[str]
) -> Mask:
    """Joins the stored rules, the query's rules and what each list excludes itself."""
    items, is_banned = standing.items, standing.is_banned.copy()
    excluded, allowed = list(audience.excluded), list[OwnItems]()
    for rule, noun in _NOUNS.items():
        if (given := getattr(query, rule)) is None:
            continue
        if (by_user := items_by_user(given, items)) is not None:
            own = _own_items(rule, by_user, audience.names, items, notes)
            (excluded if rule == 'deny' else allowed).append(own)
        elif rule == 'deny':
            is_banned[_find_known(rule, [given], items, notes)[0]] = True
        else:
            index = find_some(items, given, noun, notes)
            is_banned |= ~np.isin(np.arange(len(items)), index)
    if query.where is not None:
        is_banned |= ~standing.attributes.matching(query.where, notes)
    return Mask(is_banned.nonzero()[0], excluded, allowed)


def _own_items(
    rule: str, by_user: Mapping, names: pd.Index, items: Vocabulary, notes: list[str]
) -> OwnItems:
    row_of_list = Vocabulary(pd.Index(list(by_user), dtype=object)).find(names)
    if by_user and len(names) and row_of_list.max() < 0:
        notes.append(
            f'{rule} is by user, but its {next(iter(by_user))!r} and the rest are not '
            'among the users that were asked for.'
        )
    found = _find_known(rule, by_user.values(), items, notes)
    if rule == 'candidates':  # A user without candidates gets the empty last row.
        row_of_list = np.where(row_of_list < 0, len(found), row_of_list)
    return OwnItems(rows_of([*found, []], len(items)), row_of_list)


def _find_known(
    rule: str, lists: Iterable, items: Vocabulary, notes: list[str]
) -> list[np.ndarray]:
    found = [items.find(as_list(ids)) for ids in lists]
    if unknown := sum(int((index < 0).sum()) for index in found):
        notes.append(
            f'{unknown:,} of the {sum(map(len, found)):,} {_NOUNS[rule].split()[0]} '
            'ids are unknown to the model.'
        )
    return [index[index >= 0] for index in found]
