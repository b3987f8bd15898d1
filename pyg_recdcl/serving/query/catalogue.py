"""A model's items, which can be named by their ids or by their titles."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from pyg_recdcl._ids import id_text, id_texts, loose_text
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.events.interaction_data import InteractionData

_MOST_NAMED = 5
_ACCENTS = re.compile('[\u0300-\u036f]')
# Phones and word processors type curly quotes and long dashes in place of these.
_PLAIN_MARKS = str.maketrans(
    '\u2018\u2019\u02bc`\u201c\u201d\u2013\u2014', "''''" + '""--'
)


def folded(text: str) -> str:
    """A name without the differences that a reader would not notice."""
    text = _ACCENTS.sub('', unicodedata.normalize('NFKD', text.casefold()))
    return ' '.join(text.translate(_PLAIN_MARKS).split())


def nearest(text: str, names: Iterable[str]) -> list[int]:
    """The places of a few names that hold a text, or else are spelled much like it."""
    text, keys = folded(text), [folded(name) for name in names]
    places = [at for at, key in enumerate(keys) if text and text in key]
    close = [] if places else difflib.get_close_matches(text, set(keys), _MOST_NAMED)
    places.sort(key=lambda at: len(keys[at]))
    return [*places, *map(keys.index, close)][:_MOST_NAMED]


class Catalogue(Vocabulary):
    """It finds an item by its id, or else by a title that no other item has.

    Attributes:
        titles: Each item's title or ``''``, or :obj:`None` if there are no titles.
    """

    def __init__(self, data: InteractionData) -> None:
        super().__init__(data.items.ids)
        features = data.features
        self.titles = None if features is None else features.titles_of(self.ids)
        self._by_id = data.items

    def _find(self, text: str) -> int:
        if (at := self._by_id._find(text)) >= 0:
            return at
        places = self.with_title(text)
        return places[0] if len(places) == 1 else -1

    def with_title(self, value: Any) -> list[int]:
        return self._by_title.get(folded(id_text(value)), [])

    def matches(self, value: Any) -> list[int]:
        """The items that an entry of a stored rule stands for: the one that it names,
        or else all with that title, or else those whose ids differ from it only in
        case, spacing or leading zeros."""
        if (at := self._find(text := id_text(value))) >= 0:
            return [at]
        return self.with_title(text) or self._by_loose_id.get(loose_text(text), [])

    def nearest(self, value: Any) -> list[int]:
        places = nearest(id_text(value), [*id_texts(self.ids), *(self.titles or [])])
        return list(dict.fromkeys(at % len(self) for at in places))

    def id_of(self, item: int) -> str:
        return id_text(self.ids[item])

    def title_of(self, item: int) -> str:
        return '' if self.titles is None else self.titles[item]

    def describe(self, items: list[int]) -> str:
        """Some items for a message, as in ``POST (POSTAGE), DOT (DOTCOM POSTAGE)``."""
        names = [
            self.id_of(at) + (f' ({self.title_of(at)})' if self.title_of(at) else '')
            for at in items[:_MOST_NAMED]
        ]
        more = len(items) - len(names)
        return ', '.join(names) + (f' and {more:,} more' if more else '')

    @cached_property
    def _by_title(self) -> dict[str, list[int]]:
        """A title without letters, such as 1917, might be a new item's id instead."""
        keys = map(folded, self.titles or [])
        places = _places_by(keys)
        return {key: at for key, at in places.items() if any(map(str.isalpha, key))}

    @cached_property
    def _by_loose_id(self) -> dict[str, list[int]]:
        return _places_by(map(loose_text, id_texts(self.ids)))


def _places_by(keys: Iterable[str]) -> dict[str, list[int]]:
    places = defaultdict(list)
    for at, key in enumerate(keys):
        places[key].append(at)
    return places
