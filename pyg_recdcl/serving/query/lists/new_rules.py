"""From the rules that an owner gives to those that are stored. A rule that matches
nothing is most likely mistyped, so it is refused unless it is ``upcoming``."""

from collections.abc import Mapping
from typing import Any

from pyg_recdcl._ids import id_text, id_texts, loose_text
from pyg_recdcl._options import refuse_unknown, spell
from pyg_recdcl._rules import (
    CONDITION,
    Conditions,
    Items,
    Promoted,
    Quotas,
    StoredRules,
)
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.serving.query.catalogue import Catalogue, nearest
from pyg_recdcl.serving.query.lists.attributes import Attributes, check_quotas
from pyg_recdcl.serving.query.lists.standing_rules import StandingRules, is_new
from pyg_recdcl.serving.query.request import as_list, items_by_user
from pyg_recdcl.store.decisions import Change

_UPCOMING = f'If it is meant for a product to come, give {spell("upcoming")}.'


def checked(change: Change, standing: StandingRules, upcoming: bool) -> Change:
    """The change with ids in the place of titles, which may be edited later. What is
    stored already is not checked again."""
    rules, items = dict(change.rules), standing.items
    for name in ('deny', 'allow'):
        if rules.get(name):
            stored = set(getattr(standing.stored, name) or [])
            ids = (
                v if v in stored else _id_of(v, items, upcoming) for v in rules[name]
            )
            rules[name] = list(dict.fromkeys(ids))
    for name in ('where', 'promote'):
        given = rules.get(name)
        is_news = isinstance(given, list) and given != getattr(standing.stored, name)
        if is_news and not upcoming:
            _require_a_match(name, rules[name], standing.attributes)
    return Change(rules)


def _id_of(text: str, items: Catalogue, upcoming: bool) -> str:
    if upcoming and items.find([text])[0] < 0:
        return text
    found = items.matches(text)
    if len(found) == 1:
        return items.id_of(found[0])
    if found:
        raise InputError(
            f'{text!r} names {len(found):,} items: {items.describe(found)}. Give the '
            'id of each one that you mean.'
        )
    close = items.describe(items.nearest(text))
    hint = f'The nearest are {close}.' if close else 'Check the spelling.'
    raise InputError(f'No item has the id or the title {text!r}. {hint} {_UPCOMING}')


def _require_a_match(name: str, conditions: list[str], attributes: Attributes) -> None:
    if attributes.matching(conditions, []).any():
        return
    hint = ''
    for found in filter(None, map(CONDITION.fullmatch, conditions)):
        if found[2] in ('=', '==') and not attributes.matching(found[0], []).any():
            cells = map(id_text, attributes.column_values(found[1].strip()))
            values = sorted({v for cell in cells for v in cell.split('|') if v})
            if close := [repr(values[at]) for at in nearest(found[3], values)]:
                hint += f' The nearest values to {found[3]!r} are {", ".join(close)}.'
    raise InputError(
        f'No item meets {spell(name)} {" and ".join(conditions)}.{hint} {_UPCOMING}'
    )


def without_items(hidden: list, shown: list, items: Catalogue | None) -> list:
    """A list of hidden items without those to show again, however either is named.
    Without ``items``, only their spelling is compared."""

    def key_of(value: Any) -> set:
        places = [] if items is None else items.matches(value)
        return set(places) or {loose_text(id_text(value))}

    of_hidden, of_shown = list(map(key_of, hidden)), list(map(key_of, shown))
    for value, key in zip(shown, of_shown):
        if all(key.isdisjoint(other) for other in of_hidden):
            raise InputError(
                f'{value!r} is not hidden. "recdcl rules" lists the hidden items.'
            )
    gone = set().union(*of_shown)
    left: list = []
    for value, key in zip(hidden, of_hidden):
        if key.isdisjoint(gone):
            left.append(value)
        elif items is not None:
            # An entry that stood for several items goes on hiding the others.
            left += id_texts(items.ids[sorted(key - gone)])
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
