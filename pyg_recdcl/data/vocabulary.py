from collections.abc import Iterable
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import WHOLE_FLOAT, id_text, id_texts


class Vocabulary:
    """Translates between ids, as the user knows them, and indices, the rows of a
    table. An id is found by its text, so ``17850``, ``17850.0`` and ``'17850'`` are
    one, while ``'007'`` is not ``7``.

    Args:
        ids: The distinct ids, in the order of their indices.

    Examples:
        >>> Vocabulary(['007', '7']).find([7, '007', 'x'])
        array([ 1,  0, -1])
    """

    def __init__(self, ids: Iterable) -> None:
        self.ids = ids if isinstance(ids, pd.Index) else pd.Index(list(ids))

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f'Vocabulary({len(self)} ids)'

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {text: index for index, text in enumerate(id_texts(self.ids))}

    def find(self, ids: Iterable) -> np.ndarray:
        """Returns the index of each id, or -1 where it is unknown."""
        return np.array([self._find(id_text(value)) for value in ids], dtype=np.int64)

    def _find(self, text: str) -> int:
        if text not in self._indices and (whole := WHOLE_FLOAT.fullmatch(text)):
            text = whole[1]
        return self._indices.get(text, -1)

    def extended(self, ids: pd.Index) -> 'Vocabulary':
        """Returns a vocabulary with the unknown ones of ``ids`` at its end. It keeps
        its dtype if the new ids can take that without a change to their text."""
        new = ids[self.find(ids) < 0]
        if not len(new):
            return self
        texts = id_texts(new)
        joined = pd.Index([*self.ids.tolist(), *new.tolist()], dtype=object)
        if self.ids.inferred_type == 'string':
            joined = pd.Index([*self.ids.tolist(), *texts], dtype=object)
        try:
            typed = joined.astype(str(self.ids.dtype))
        except (ValueError, TypeError, OverflowError):
            typed = joined
        longer = Vocabulary(typed if id_texts(typed[len(self) :]) == texts else joined)
        # An update then need not spell out every known id again.
        longer._indices = self._indices | dict(zip(texts, count(len(self))))
        return longer

    def hashes(self) -> np.ndarray:
        # For an order that owes nothing to a file's rows, or to the ids' values, which
        # are often numbered in order of time.
        texts = [text.encode(errors='surrogatepass') for text in id_texts(self.ids)]
        return pd.util.hash_array(np.array(texts, dtype=object), categorize=False)

    def to_json(self) -> dict[str, Any]:
        ids = [v.item() if isinstance(v, np.number) else v for v in self.ids.tolist()]
        return {
            'dtype': str(self.ids.dtype),
            'ids': [v if isinstance(v, str | int | float) else id_text(v) for v in ids],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> 'Vocabulary':
        ids = pd.Index(stored['ids'], dtype=object)
        if stored['dtype'] == 'category':
            return cls(ids.infer_objects().astype('category'))
        try:
            return cls(ids.astype(stored['dtype']))
        except (TypeError, ValueError, ImportError):  # A dtype of another pandas.
            return cls(ids)
