"""How alike items are, by their titles or else by what the model knows of them."""

from functools import cached_property
from threading import Lock

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.events.features.space import text_tokens
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.ops.ranking import top_k
from pyg_recdcl.serving.query.user_scores import UserScores

NEIGHBORS = 100
_SCORES_AT_ONCE = 2_000_000


class Likeness:
    """Each item's nearest items, found when first asked for. Threads can share it.

    For an item whose title shares a word with another's, likeness is the cosine of the
    titles' TF-IDF vectors. For any other it is the model's own similarity, scaled to
    run from 1 for the nearest item to 0 for the last of the neighbours.
    """

    def __init__(self, data: InteractionData, scores: UserScores) -> None:
        self._data, self._scores, self._lock = data, scores, Lock()
        self._is_found = np.zeros(len(data.items), dtype=bool)

    def __call__(self, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Distinct neighbours of each item, and their likeness from 0 to 1."""
        with self._lock:
            neighbors, likeness = self._table
            missing = np.unique(items[~self._is_found[items]])
            step = max(1, _SCORES_AT_ONCE // len(neighbors))
            for start in range(0, len(missing), step):
                some = missing[start : start + step]
                neighbors[some], likeness[some] = self._find(some)
                self._is_found[some] = True
        return neighbors[items], likeness[items]

    def is_available(self) -> bool:
        """Whether there are titles, or the model can compare items."""
        with self._lock:
            return bool(self._words.nnz) or self._model_compares

    def _find(self, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.arange(len(items))
        alike = (self._words[items] @ self._items_by_word).toarray()
        alike[rows, items] = 0
        by_model = ~alike.any(1)
        if by_model.any() and self._model_compares:
            alike[by_model] = self._by_model(items[by_model])
        alike[rows, items] = alike.min(1)
        neighbors = best_first(torch.from_numpy(alike), NEIGHBORS)
        values = np.take_along_axis(alike, neighbors, 1)
        above = values[by_model] - values[by_model, -1:].clip(min=0)
        values[by_model] = above / above[:, :1].clip(min=1e-12)
        return neighbors, values.clip(0, 1)

    @torch.no_grad()
    def _by_model(self, items: np.ndarray) -> np.ndarray:
        index = torch.from_numpy(items).to(self._scores.device)
        alike = self._scores.scorer.similar_items(index)
        return alike.float().nan_to_num(0, 0, 0).cpu().numpy()

    @cached_property
    def _model_compares(self) -> bool:
        """Best-seller models answer, but find all sold items equally alike."""
        popularity = self._scores.popularity.cpu().numpy()
        try:
            alike = self._by_model(popularity.argmax(0, keepdims=True))[
                0, popularity > 0
            ]
        except UnsupportedError:
            return False
        return not np.allclose(alike, alike[:1])

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        shape = len(self._is_found), min(NEIGHBORS, len(self._is_found))
        return np.zeros(shape, dtype=np.int32), np.zeros(shape, dtype=np.float32)

    @cached_property
    def _words(self) -> csr_array:
        """The model's own features will not do: they mix titles with other columns, and
        lack the words that came after training."""
        features, ids = self._data.features, self._data.items.ids
        titles = None if features is None else features.titles_of(ids)
        tokens = [text_tokens(title) for title in titles or []]
        if not any(tokens):
            return csr_array((len(ids), 1), dtype=np.float32)
        # Imported here, since scikit-learn is slow to import.
        from sklearn.feature_extraction.text import TfidfVectorizer

        tfidf = TfidfVectorizer(analyzer=list, binary=True, dtype=np.float32)
        return csr_array(tfidf.fit_transform(tokens))

    @cached_property
    def _items_by_word(self) -> csr_array:
        return self._words.T.tocsr()


def best_first(scores: Tensor, depth: int) -> np.ndarray:
    """The columns of each row's highest scores, with -1 for minus infinity. Of equal
    scores the first column leads, so that no row depends on another or on the depth."""
    found = top_k(scores, min(depth + 1, scores.size(1)))
    values, columns = (part.cpu().numpy() for part in found)
    is_out = values == -np.inf
    is_tied = (values[:, 1:] == values[:, :-1]) & ~is_out[:, 1:]
    if len(rows := np.flatnonzero(is_tied.any(1))):
        order = np.lexsort((columns[rows], -values[rows]))
        columns[rows] = np.take_along_axis(columns[rows], order, 1)
    # Where the last place is tied, an earlier column may have been left out.
    if len(rows := np.flatnonzero(is_tied[:, depth - 1 :].any(1))):
        ranked = scores[rows.tolist()].argsort(dim=1, descending=True, stable=True)
        columns[rows] = ranked[:, : depth + 1].cpu().numpy()
    return np.where(is_out, -1, columns)[:, :depth]
