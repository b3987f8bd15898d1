"""Recognises the ids of forgotten users without storing them."""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_text, id_texts, loose_text
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.io import Interactions


@dataclass(frozen=True)
class Forgotten:
    """Keyed hashes of ids. An id has one for its exact text, and one for what is left
    of it after an export has changed its case, spacing or leading zeros.

    Attributes:
        hashes: The hashes under each key. There are several keys only where the
            records of two folders were joined.
    """

    hashes: Mapping[str, frozenset[str]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.hashes)

    def __or__(self, other: 'Forgotten') -> 'Forgotten':
        joined = dict(self.hashes)
        for key, hashes in other.hashes.items():
            joined[key] = hashes.union(joined.get(key, ()))
        return Forgotten(joined)

    def hashed(self, ids: Iterable, known: Vocabulary) -> 'Forgotten':
        """A record of ``ids`` alone, under this one's key. Where one of the ``known``
        users that stay looks like an id, only its exact text is recorded."""
        key = next(iter(self.hashes), None) or secrets.token_hex(16)
        names, ids = id_texts(known.ids), list(ids)
        found = zip(ids, known.find(ids))
        texts = {id_text(value) if at < 0 else names[at] for value, at in found}
        taken = {loose_text(name) for name in names if name not in texts}
        alone = [text for text in texts if loose_text(text) not in taken]
        hashes = {*_hashes(key, texts), *_hashes(key, alone, is_loose=True)}
        return Forgotten({key: frozenset(hashes)} if hashes else {})

    def without(self, ids: Iterable) -> 'Forgotten':
        texts = list(map(id_text, ids))
        left = {
            key: hashes - {*_hashes(key, texts), *_hashes(key, texts, is_loose=True)}
            for key, hashes in self.hashes.items()
        }
        return Forgotten({key: hashes for key, hashes in left.items() if hashes})

    def among(self, ids: Iterable, lookalikes: bool = False) -> list[Any]:
        """Those of the ids that are forgotten, or that are ``lookalikes`` of one."""
        ids = list(ids) if self.hashes else []
        texts, found = list(map(id_text, ids)), set[int]()
        for key, hashes in self.hashes.items():
            for is_loose in {False, lookalikes}:
                own = enumerate(_hashes(key, texts, is_loose))
                found.update(at for at, digest in own if digest in hashes)
        return [ids[at] for at in sorted(found)]


def without_rows_of(table: Interactions, ids: list) -> Interactions:
    """The table as if the source had no rows of these users. Its report says so."""

    def rest(rows: Interactions) -> Interactions:
        is_gone = np.isin(rows.pairs[0], Vocabulary(rows.users).find(ids))
        # A graph's nodes keep their numbers, also those without edges.
        sides = rows.users, rows.items
        is_graph = all(side.equals(pd.RangeIndex(len(side))) for side in sides)
        return rows.select(~is_gone, prune_ids=not is_graph)

    if not ids or (Vocabulary(table.events().users).find(ids) < 0).all():
        return table
    left = replace(rest(table), log=None if table.log is None else rest(table.log))
    table.report.drop('a forgotten user', len(table.events()) - len(left.events()))
    return left


def _hashes(key: str, texts: Iterable[str], is_loose: bool = False) -> Iterator[str]:
    kind = b'loose' if is_loose else b'exact'
    keyed = blake2b(digest_size=16, key=key.encode(), person=kind)
    for text in map(loose_text, texts) if is_loose else texts:
        state = keyed.copy()
        state.update(text.encode('utf-8', 'surrogatepass'))
        yield state.hexdigest()
