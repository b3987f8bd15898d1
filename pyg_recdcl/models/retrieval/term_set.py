"""The terms of all signals on one graph, and their values for some users."""

from functools import cached_property
from typing import TypeVar

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.signals.cached_history import CachedHistory
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import (
    ItemTerm,
    NeighborTerm,
    OwnItemTerm,
    Terms,
    VectorTerm,
)
from pyg_recdcl.models.topics import USUAL_ITEM, repeat_reason, usual_value
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Explanation
from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.devices import block_size
from pyg_recdcl.ops.sparse import SparseRows, list_products

T = TypeVar('T')

_SCORES_AT_ONCE, _LEAST_USERS_AT_ONCE = 2_000_000, 64
# A neighbour term is log(1 + _LOG_SCALE * sum / the user's largest sum).
_LOG_SCALE = 30


class TermSet:
    """The terms on one graph. A term's column is its place among them.

    Args:
        graph: The events up to the moment.
        terms: The terms, by name.
        half_life: The half-life with which a :class:`History` weighs its items.
    """

    def __init__(
        self, graph: InteractionGraph, terms: Terms, half_life: float | None
    ) -> None:
        self.graph, self.terms, self.half_life = graph, terms, half_life
        self._everyone: History | None = None
        self.vector_terms = self._of_kind(VectorTerm)
        self.neighbor_terms = self._of_kind(NeighborTerm)
        self.item_terms = self._of_kind(ItemTerm)
        self.own_terms = self._of_kind(OwnItemTerm)
        # A user has a row of scores, another for each neighbour term, and every term
        # for some hundred candidates.
        rows = 1 + len(self.neighbor_terms)
        self.users_at_once = block_size(
            max(_LEAST_USERS_AT_ONCE, _SCORES_AT_ONCE // graph.num_items),
            graph.device,
            rows * graph.num_items + 400 * len(terms),
        )
        values = [term.values.unsqueeze(1) for term in self.item_terms.values()]
        no_columns = torch.zeros(graph.num_items, 0, device=graph.device)
        self.item_values = torch.cat([no_columns, *values], dim=1)
        self.item_columns = graph.edge_index.new_tensor(list(self.item_terms))
        self.own_columns = graph.edge_index.new_tensor(list(self.own_terms))

    @cached_property
    def item_vectors(self) -> Tensor:
        """The items' side of all terms that are inner products."""
        tables = {id(t.item_emb): t.item_emb for t in self.vector_terms.values()}
        return torch.cat([*tables.values(), self.item_values], dim=1)

    @cached_property
    def usual_terms(self) -> Tensor:
        """Each term for a usual item that has nothing to do with the user."""
        usual = usual_value(self.graph, self.item_values)
        return usual.new_zeros(len(self.terms)).index_copy_(0, self.item_columns, usual)

    def usual_score(self, weights: Tensor) -> float:
        return float((weights * self.usual_terms).sum())

    def keep_histories(self) -> History:
        """Returns the history of all users, in which later queries look theirs up."""
        if self._everyone is None:
            graph, users = self.graph, torch.arange(self.graph.num_users, device='cpu')
            self._everyone = History(graph.dated_rows, graph, self.half_life, users)
        return self._everyone

    def for_users(self, users: Tensor) -> 'UserTerms':
        if self._everyone is not None and users.is_cpu:
            return UserTerms(self, CachedHistory(self._everyone, users))
        rows = self.graph.dated_rows.select(users)
        return UserTerms(self, History(rows, self.graph, self.half_life, users))

    def for_histories(self, rows: SparseRows) -> 'UserTerms':
        dated = rows if isinstance(rows, DatedRows) else DatedRows.undated(rows)
        return UserTerms(self, History(dated, self.graph, self.half_life))

    def _of_kind(self, kind: type[T]) -> dict[int, T]:
        terms = enumerate(self.terms.values())
        return {column: term for column, term in terms if isinstance(term, kind)}


class UserTerms:
    """The terms for a few users. ``weights`` has a row for each of them, and a column
    for each term."""

    def __init__(self, term_set: TermSet, history: History) -> None:
        self.term_set, self.history = term_set, history

    def user_vectors(self, weights: Tensor) -> Tensor:
        """Vectors whose products with ``item_vectors`` are the weighted sum of the
        vector terms and the item terms."""
        term_set = self.term_set
        sums: dict[int, Tensor] = {}
        for column, term in term_set.vector_terms.items():
            vectors = self.history.derived(term.embed) * weights[:, column, None]
            key = id(term.item_emb)
            sums[key] = sums[key] + vectors if key in sums else vectors
        of_items = weights.index_select(1, term_set.item_columns)
        return torch.cat([*sums.values(), of_items], dim=1)

    def scores(self, weights: Tensor) -> Tensor:
        """The weighted sum of all terms, for all items."""
        term_set, user_emb = self.term_set, self.user_vectors(weights)
        total = linear(user_emb, term_set.item_vectors.to(user_emb.dtype))
        return self.add_sparse_terms(total, weights)

    def add_sparse_terms(self, total: Tensor, weights: Tensor) -> Tensor:
        """Adds the terms that are no inner products to ``total``, in place."""
        term_set = self.term_set
        for column, (logs, _) in self._neighbor_scores.items():
            total.addcmul_(logs, weights[:, column, None])
        if term_set.own_terms:
            rows = self.history.rows
            of_entries = weights[:, term_set.own_columns][rows.row].T
            total[rows.row, rows.col] += (self._own_values * of_entries).sum(0)
        return total

    def features(self, items: Tensor) -> Tensor:
        """Each term for a row of items for each user, ``[users, items, terms]``."""
        term_set, columns = self.term_set, self.sparse_features(items)
        for column, term in term_set.vector_terms.items():
            user_emb = self.history.derived(term.embed)
            columns[column] = list_products(user_emb, term.item_emb, items)
        of_items = F.embedding(items, term_set.item_values)
        columns.update(zip(term_set.item_terms, of_items.unbind(2)))
        return torch.stack([columns[column] for column in sorted(columns)], dim=2)

    def sparse_features(self, items: Tensor) -> dict[int, Tensor]:
        """The neighbour terms and the own-item terms of ``items``, by column."""
        columns = {c: s.gather(1, items) for c, (s, _) in self._neighbor_scores.items()}
        if own_terms := self.term_set.own_terms:
            columns.update(zip(own_terms, self._own_features(items).unbind(2)))
        return columns

    @cached_property
    def context(self) -> Tensor:
        """The features of the users alone: those of their histories, and each
        neighbour term's largest sum, which the term itself divides out."""
        sizes = [(top + 1e-4).log() for _, top in self._neighbor_scores.values()]
        return torch.cat([self.history.features, *sizes], dim=1)

    def explain(self, item: int, weights: Tensor) -> Explanation:
        """Splits the score of an item. These must be the terms of one user."""
        term_set, history = self.term_set, self.history
        weight, rows = weights[0].tolist(), history.rows
        features = self.features(rows.col.new_tensor([[item]]))[0, 0]
        values = (features - term_set.usual_terms).tolist()
        found = Explanation(torch.zeros_like(rows.value))
        for column, term in term_set.vector_terms.items():
            parts = term.split(history, term.item_emb[item])
            causes = term.reasons(history, item) if term.reasons else {}
            unsolved = values[column] - float(parts.sum()) - sum(causes.values())
            found += Explanation(parts, unsolved, causes) * weight[column]
        for column, neighbor_term in term_set.neighbor_terms.items():
            if values[column]:  # Each item gets its share of the sum.
                parts = neighbor_term.split(history, item)
                shares = Explanation(parts / parts.sum())
                found += shares * (weight[column] * values[column])
        reasons = {column: t.reason for column, t in term_set.item_terms.items()}
        if count := int(rows.count[rows.col == item].sum()):
            reasons |= dict.fromkeys(term_set.own_terms, repeat_reason(count))
        for column, reason in reasons.items():
            earlier = found.reasons.get(reason, 0.0)
            found.reasons[reason] = earlier + weight[column] * values[column]
        if term_set.item_terms:
            found.reasons[USUAL_ITEM] = term_set.usual_score(weights[0])
        return found

    @cached_property
    def _neighbor_scores(self) -> dict[int, tuple[Tensor, Tensor]]:
        """Each neighbour term's logarithms, and each user's largest sum."""
        scores = {}
        for column, term in self.term_set.neighbor_terms.items():
            sums = term.score(self.history)
            top = sums.amax(1, keepdim=True).clamp(min=0)
            if term.compress is None:
                sums = sums.relu_().mul_(_LOG_SCALE / top.clamp(min=1e-12)).log1p_()
            else:
                sums = term.compress(sums)
            scores[column] = sums, top
        return scores

    @cached_property
    def _own_values(self) -> Tensor:
        """Each own-item term for each entry of the histories, ``[terms, entries]``."""
        terms = self.term_set.own_terms.values()
        return torch.stack([term.values(self.history) for term in terms])

    def _own_features(self, items: Tensor) -> Tensor:
        """Entries are numbered from 1 here, and 0 is an item that its user lacks."""
        rows = self.history.rows
        entry = items.new_zeros(len(items), rows.num_cols, dtype=torch.int32)
        entry[rows.row, rows.col] = torch.arange(
            1, rows.num_entries + 1, dtype=entry.dtype, device=entry.device
        )
        values = F.pad(self._own_values.T, (0, 0, 1, 0))
        return F.embedding(entry.gather(1, items), values)
