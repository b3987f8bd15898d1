"""Stage one as a scorer."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.models.retrieval.blend import Blend
from pyg_recdcl.models.retrieval.screen import Screen
from pyg_recdcl.models.retrieval.similarity import ItemSimilarity
from pyg_recdcl.models.retrieval.term_set import TermSet, UserTerms
from pyg_recdcl.models.signals.terms import VectorTerm
from pyg_recdcl.nn.scorers import Explanation, Scorer, cannot, cosines
from pyg_recdcl.ops.byte_table import has_byte_products
from pyg_recdcl.ops.mask import Mask
from pyg_recdcl.ops.sparse import SparseRows

# The terms whose vectors depend on what describes items or users.
_READ_FEATURES = ('encoder', 'low_rank_text', 'segments')
# Building a screen takes time for each edge, so it waits until enough queries came.
_QUERIES_WITHOUT_SCREEN, _EDGES_FOR_A_QUERY = 3, 20_000
_LEAST_ITEMS_TO_SCREEN, _MOST_USERS_TO_SCREEN = 1000, 32


class RetrievalScorer(Scorer):
    """The blend of the terms. Known and new users are scored by the same code.

    Args:
        term_set: The terms.
        blend: Their weights.
        not_in_vectors: The signals that the vectors leave out.
    """

    def __init__(
        self, term_set: TermSet, blend: Blend, not_in_vectors: list[str]
    ) -> None:
        self.term_set, self.blend, self.not_in_vectors = term_set, blend, not_in_vectors
        self._screen: Screen | None = None
        self._queries = 0

    def __call__(self, users: Tensor) -> Tensor:
        return self._map_users(users, self._scores)

    def top(
        self, users: Tensor, k: int, mask: Mask
    ) -> tuple[np.ndarray, np.ndarray] | None:
        if len(users) > _MOST_USERS_TO_SCREEN:
            return None
        if self._screen is None:
            self._queries += 1
            num_edges = self.term_set.graph.edge_index.size(1)
            if self._queries > _QUERIES_WITHOUT_SCREEN + num_edges / _EDGES_FOR_A_QUERY:
                self.prepare_top()
        if self._screen is None:
            return None
        user_terms = self.term_set.for_users(users)
        found = self._screened_top_k(self._screen, user_terms, k, mask)
        # Ties are left to the full search, so that both ways order them alike.
        has_ties = found is not None and (found[1][:, 1:] == found[1][:, :-1]).any()
        return None if has_ties else found

    @torch.no_grad()
    def prepare_top(self) -> None:
        term_set = self.term_set
        tables = [term.item_emb for term in term_set.vector_terms.values()]
        suits = tables and all(t.is_cpu and t.dtype == torch.float32 for t in tables)
        is_large = term_set.graph.num_items >= _LEAST_ITEMS_TO_SCREEN
        if self._screen is None and suits:
            term_set.keep_histories()
            if is_large and has_byte_products():
                self._screen = Screen(term_set, self.blend)

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self._map_histories(histories, self._scores)

    def explain(self, user: int, item: int) -> Explanation:
        users = self.term_set.graph.edge_index.new_tensor([user])
        return self._explain(self.term_set.for_users(users), item)

    def explain_history(self, history: SparseRows, item: int) -> Explanation:
        return self._explain(self.term_set.for_histories(history), item)

    def embed_users(self) -> Tensor:
        return self._user_vectors

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return self._map_histories(histories, self._vectors)

    def item_vectors(self) -> Tensor:
        if not self.term_set.item_vectors.size(1):
            raise cannot('give vectors with these signals')
        return self.term_set.item_vectors

    def similar_items(self, items: Tensor) -> Tensor:
        return self._item_similarity(items)

    def similar_users(self, users: Tensor) -> Tensor:
        return cosines(self._behaviour_vectors, users)

    def _scores(self, user_terms: UserTerms) -> Tensor:
        return user_terms.scores(self.blend(user_terms))

    def _screened_top_k(
        self,
        screen: Screen,
        user_terms: UserTerms,
        k: int,
        mask: Mask,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        best = screen.best(user_terms, k, mask)
        return None if best is None else (best.items, best.scores)

    def _explain(self, user_terms: UserTerms, item: int) -> Explanation:
        return user_terms.explain(item, self.blend(user_terms))

    def _vectors(self, user_terms: UserTerms) -> Tensor:
        return user_terms.user_vectors(self.blend(user_terms))

    @cached_property
    def _user_vectors(self) -> Tensor:
        return self._map_users(self._all_users(), self._vectors)

    @cached_property
    def _behaviour_vectors(self) -> Tensor:
        embed = self._similarity_term().embed
        return self._map_users(
            self._all_users(), lambda user_terms: embed(user_terms.history)
        )

    def _all_users(self) -> Tensor:
        graph = self.term_set.graph
        return torch.arange(graph.num_users, device=graph.device)

    @cached_property
    def _item_similarity(self) -> ItemSimilarity:
        graph, term = self.term_set.graph, self._similarity_term()
        if graph.item_inputs.has_any and not self._behaviour_terms():
            return ItemSimilarity(graph)
        return ItemSimilarity(graph, partial(cosines, term.item_emb))

    def _behaviour_terms(self) -> list[VectorTerm]:
        return [
            term
            for name, term in self.term_set.terms.items()
            if isinstance(term, VectorTerm) and not name.startswith(_READ_FEATURES)
        ]

    def _similarity_term(self) -> VectorTerm:
        """The first vectors that come from behaviour alone, or else the first."""
        terms = self._behaviour_terms() or list(self.term_set.vector_terms.values())
        if not terms:
            raise cannot('compare users or items with these signals')
        return terms[0]

    def _map_users(self, users: Tensor, work: Callable[[UserTerms], Tensor]) -> Tensor:
        chunks = users.split(self.term_set.users_at_once)
        results = [work(self.term_set.for_users(chunk)) for chunk in chunks]
        return results[0] if len(results) == 1 else torch.cat(results)

    def _map_histories(
        self, rows: SparseRows, work: Callable[[UserTerms], Tensor]
    ) -> Tensor:
        if rows.num_rows <= self.term_set.users_at_once:
            return work(self.term_set.for_histories(rows))
        places = torch.arange(rows.num_rows, device=rows.col.device)
        chunks = places.split(self.term_set.users_at_once)
        return torch.cat(
            [work(self.term_set.for_histories(rows.select(c))) for c in chunks]
        )
