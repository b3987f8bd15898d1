"""Finds users and items by a part of their names."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, filterfalse, islice

from pyg_recdcl._ids import id_texts
from pyg_recdcl.serving.query.engine import QueryEngine

_MOST_FOUND = 8


class Directory:
    def __init__(self, engine: QueryEngine) -> None:
        self._engine = engine

    def search(self, text: str) -> dict[str, list[dict[str, str]]]:
        """An exact id comes first, then those that hold all the words."""
        engine, words, found = self._engine, text.casefold().split(), {}
        for role, vocabulary in (('user', engine.users), ('item', engine.items)):
            exact = [at for at in vocabulary.find([text]).tolist() if at >= 0]
            names = enumerate(self._names[role])
            partial = (at for at, name in names if all(word in name for word in words))
            matches: Iterator[int] = chain(
                exact, (at for at in partial if at not in exact)
            )
            is_hidden = engine.rules.is_hidden if role == 'item' else engine.is_guest
            matches = filterfalse(is_hidden.__getitem__, matches)
            places = list(islice(matches, _MOST_FOUND + len(exact)))
            found[f'{role}s'] = [
                {role: name, 'title': engine.title_of(at) if role == 'item' else ''}
                for at, name in zip(places, id_texts(vocabulary.ids[places]))
            ]
        return found

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        engine = self._engine
        items = enumerate(id_texts(engine.items.ids))
        return {
            'user': [name.casefold() for name in id_texts(engine.users.ids)],
            'item': [f'{name} {engine.title_of(at)}'.casefold() for at, name in items],
        }
