"""Stage one as a scorer."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.models.retrieval.blend import Blend
from pyg_recdcl.models.retrieval.evidence import Evidence, UserEvidence
from pyg_recdcl.models.retrieval.screen import Screen
from pyg_recdcl.models.signals.terms import VectorTerm
from pyg_recdcl.nn.scorers import Explanation, Scorer
from pyg_recdcl.nn.scorers.base import cannot
from pyg_recdcl.nn.scorers.similarity import ItemSimilarity
from pyg_recdcl.nn.scorers.vectors import cosines
from pyg_recdcl.ops.byte_table import has_byte_products
from pyg_recdcl.ops.sparse import SparseRows

# The terms whose vectors depend on what describes items or users.
_READ_FEATURES = ('encoder', 'low_rank_text', 'segments')
# Making a screen takes time for each edge, so it waits for enough queries to repay it.
_QUERIES_WITHOUT_SCREEN, _EDGES_FOR_A_QUERY = 3, 20_000
_LEAST_ITEMS_TO_SCREEN, _MOST_USERS_TO_SCREEN = 1000, 32


class RetrievalScorer(Scorer):
    """The blend of the terms. Known users and strangers take the same way.

    Args:
        evidence: The terms.
        blend: Their weights.
        not_in_vectors: The signals that the vectors leave out.
    """

    def __init__(
        self, evidence: Evidence, blend: Blend, not_in_vectors: list[str]
    ) -> None:
        self.evidence, self.blend, self.not_in_vectors = evidence, blend, not_in_vectors
        self._screen: Screen | None = None
        self._queries = 0

    def __call__(self, users: Tensor) -> Tensor:
        return self._for_users(users, self._scores)

    def shortcut(
        self, users: Tensor, k: int, forbid: Callable[[np.ndarray], object]
    ) -> tuple[np.ndarray, np.ndarray] | None:
        if len(users) > _MOST_USERS_TO_SCREEN:
            return None
        if self._screen is None:
            self._queries += 1
            num_edges = self.evidence.graph.edge_index.size(1)
            if self._queries > _QUERIES_WITHOUT_SCREEN + num_edges / _EDGES_FOR_A_QUERY:
                self.prepare_shortcut()
        if self._screen is None:
            return None
        found = self._screened(self._screen, self._screen.on_users(users), k, forbid)
        # The order of equal scores is the full search's.
        has_ties = found is not None and (found[1][:, 1:] == found[1][:, :-1]).any()
        return None if has_ties else found

    @torch.no_grad()
    def prepare_shortcut(self) -> None:
        evidence = self.evidence
        tables = [term.item_emb for term in evidence.vector_terms.values()]
        suits = tables and all(t.is_cpu and t.dtype == torch.float32 for t in tables)
        is_large = evidence.graph.num_items >= _LEAST_ITEMS_TO_SCREEN
        if self._screen is None and suits and is_large and has_byte_products():
            self._screen = Screen(evidence, self.blend)

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self._for_rows(histories, self._scores)

    def explain(self, user: int, item: int) -> Explanation:
        users = self.evidence.graph.edge_index.new_tensor([user])
        return self._explain(self.evidence.on_users(users), item)

    def embed_users(self) -> Tensor:
        return self._user_vectors

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return self._for_rows(histories, self._vectors)

    def item_vectors(self) -> Tensor:
        return self.evidence.item_vectors

    def similar_items(self, items: Tensor) -> Tensor:
        return self._item_similarity(items)

    def similar_users(self, users: Tensor) -> Tensor:
        return cosines(self._tastes, users)

    def _scores(self, known: UserEvidence) -> Tensor:
        return known.scores(self.blend(known))

    def _screened(
        self,
        screen: Screen,
        known: UserEvidence,
        k: int,
        forbid: Callable[[np.ndarray], object],
    ) -> tuple[np.ndarray, np.ndarray] | None:
        best = screen.best(known, k, forbid)
        return None if best is None else (best.items, best.scores)

    def _explain(self, known: UserEvidence, item: int) -> Explanation:
        return known.explain(item, self.blend(known))

    def _vectors(self, known: UserEvidence) -> Tensor:
        return known.user_vectors(self.blend(known))

    @cached_property
    def _user_vectors(self) -> Tensor:
        return self._for_users(self._everyone(), self._vectors)

    @cached_property
    def _tastes(self) -> Tensor:
        embed = self._compared_by().embed
        return self._for_users(self._everyone(), lambda known: embed(known.history))

    def _everyone(self) -> Tensor:
        graph = self.evidence.graph
        return torch.arange(graph.num_users, device=graph.device)

    @cached_property
    def _item_similarity(self) -> ItemSimilarity:
        graph, term = self.evidence.graph, self._compared_by()
        if graph.item_inputs.has_any and not self._behaviour_terms():
            return ItemSimilarity(graph)
        return ItemSimilarity(graph, partial(cosines, term.item_emb))

    def _behaviour_terms(self) -> list[VectorTerm]:
        return [
            term
            for name, term in self.evidence.terms.items()
            if isinstance(term, VectorTerm) and not name.startswith(_READ_FEATURES)
        ]

    def _compared_by(self) -> VectorTerm:
        """The first vectors that come from behaviour alone, or else the first."""
        terms = self._behaviour_terms() or list(self.evidence.vector_terms.values())
        if not terms:
            raise cannot('compare users or items with these signals')
        return terms[0]

    def _for_users(
        self, users: Tensor, work: Callable[[UserEvidence], Tensor]
    ) -> Tensor:
        chunks = users.split(self.evidence.users_at_once)
        results = [work(self.evidence.on_users(chunk)) for chunk in chunks]
        return results[0] if len(results) == 1 else torch.cat(results)

    def _for_rows(
        self, rows: SparseRows, work: Callable[[UserEvidence], Tensor]
    ) -> Tensor:
        if rows.num_rows <= self.evidence.users_at_once:
            return work(self.evidence.on_rows(rows))
        places = torch.arange(rows.num_rows, device=rows.col.device)
        chunks = places.split(self.evidence.users_at_once)
        return torch.cat([work(self.evidence.on_rows(rows.select(c))) for c in chunks])
