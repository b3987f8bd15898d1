"""Finds users and items by what someone types."""

from functools import cached_property
from typing import Any

import numpy as np

from pyg_recdcl._ids import id_texts
from pyg_recdcl.serving.query.catalogue import folded
from pyg_recdcl.serving.query.engine import QueryEngine


class Directory:
    """The names of one engine's users and items."""

    def __init__(self, engine: QueryEngine) -> None:
        self._engine = engine

    def search(self, text: str, start: int, k: int) -> dict[str, Any]:
        """Some matches of each kind, and their number. Guests and hidden items are
        left out."""
        engine, key, found = self._engine, folded(text), dict[str, Any]()
        for role, vocabulary, is_hidden in (
            ('user', engine.users, engine.is_guest),
            ('item', engine.items, engine.rules.is_hidden),
        ):
            names, exact = self._names[role], int(vocabulary.find([text])[0])
            matches = _best_first(key, names, exact)
            matches = matches[~is_hidden[matches]]
            shown = matches[start : start + k]
            found[f'num_{role}s'] = len(matches)
            found[f'{role}s'] = [
                {
                    role: name,
                    'title': engine.items.title_of(at) if role == 'item' else '',
                    'exact': bool(at == exact or (key and key in names[at])),
                }
                for at, name in zip(shown, id_texts(vocabulary.ids[shown]))
            ]
        return found

    def look_up(self, names: list) -> dict[str, list]:
        """The items that some ids or titles stand for, as they would in a stored rule,
        and the names that stand for none."""
        items, is_hidden = self._engine.items, self._engine.rules.is_hidden
        found = [items.matches(name) for name in names]
        rows = [
            {
                'item': items.id_of(at),
                'title': items.title_of(at),
                'hidden': bool(is_hidden[at]),
            }
            for at in dict.fromkeys(at for places in found for at in places)
        ]
        unknown = [name for name, places in zip(names, found) if not places]
        return {'items': rows, 'unknown': unknown}

    @cached_property
    def _names(self) -> dict[str, list[tuple[str, str]]]:
        """The id and the title of each user and item."""
        users, items = self._engine.users, self._engine.items
        return {
            'user': [(folded(name), '') for name in id_texts(users.ids)],
            'item': [
                (folded(name), folded(items.title_of(at)))
                for at, name in enumerate(id_texts(items.ids))
            ],
        }


def _best_first(text: str, names: list[tuple[str, str]], exact: int) -> np.ndarray:
    """The place ``exact``, and those of the names that hold all words of a text. Equal
    names come first, then those that begin with the text, then those that hold it."""

    def order(at: int) -> tuple[bool, ...]:
        name, title = names[at]
        begins = name.startswith(text) or title.startswith(text)
        return at != exact, text not in (name, title), not begins, text not in title

    words = text.split()
    places = [
        at
        for at, (name, title) in enumerate(names)
        if at == exact or all(word in name or word in title for word in words)
    ]
    return np.array(sorted(places, key=order) if text else places, dtype=np.int64)
