"""Items that are described like the user's own, as weights and as vectors."""

from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import (
    Terms,
    long_history,
    short_history,
    summed,
    weighted,
)
from pyg_recdcl.models.solved.item_item import NeighborModel
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.nearest_rows import nearest_rows, nearest_to
from pyg_recdcl.ops.solvers import orthonormal, principal_axes
from pyg_recdcl.ops.sparse import SparseRows

_NEIGHBORS = 200
_ITERATIONS = 2
_MAX_RANK = 256


class TextNeighbors(NeighborModel):
    """An item's score is the sum of its squared TF-IDF cosines with those of the
    user's items that are among its nearest."""

    reads_features = True

    def solve(self, graph: InteractionGraph) -> None:
        if (features := graph.item_inputs.matrix) is not None:
            neighbors, cosines = nearest_rows(features, self.weight.size(1))
            self.sources.copy_(neighbors)
            self.weight.copy_(cosines.square())

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.copy_rows(previous)
        items, features = changes.described, graph.item_inputs.matrix
        if features is not None and len(items):
            neighbors, cosines = nearest_to(features, items, self.weight.size(1))
            self.sources[items], self.weight[items] = neighbors.int(), cosines.square()


class _TextSignal(Signal):
    """A signal that is solved again for new descriptions, but not for new events.

    Attributes:
        fingerprint: A hash of the descriptions for which all rows were last solved.
    """

    fingerprint: Tensor

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.register_buffer('fingerprint', torch.tensor(0))

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        if int(previous.fingerprint) == graph.item_inputs.fingerprint():
            self.load_state_dict(previous.state_dict())
        else:
            self.solve(graph)


class Text(_TextSignal):
    """:class:`TextNeighbors`, from the long history and from the last few visits."""

    name = 'text'
    has_neighbor_terms = True

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = {'text': 0.5} | ({'text_recent': 0.2} if config.is_dated else {})
        self.least_weights = {'text': 0.05}
        self.neighbors = TextNeighbors(config.num_users, config.num_items, _NEIGHBORS)

    def solve(self, graph: InteractionGraph) -> None:
        self.neighbors.solve(graph)
        self.fingerprint.fill_(graph.item_inputs.fingerprint())

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.neighbors.update_rows(previous.neighbors, graph, changes)
        self.fingerprint.copy_(previous.fingerprint)

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        weights, shares = self.neighbors.weight_matrix(), (long_history, short_history)
        return {name: weighted(weights, s) for name, s in zip(self.priors, shares)}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return self.neighbors.working_bytes(num_edges, batch_size)


class LowRankText(_TextSignal):
    """The cosine of the leading singular vectors of all users' scores by
    :class:`TextNeighbors`. It loses a little, and is an inner product."""

    name = 'low-rank-text'
    item_emb: Tensor
    messages: Tensor

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = {'low_rank_text': 2.5}
        if config.is_dated:
            self.priors['low_rank_text_recent'] = 0.5
        self.least_weights = {'low_rank_text': 0.2}
        rank = min(2 * config.embedding_dim, _MAX_RANK)
        for name in ('item_emb', 'messages'):
            self.register_buffer(name, torch.zeros(config.num_items, rank))

    def solve(self, graph: InteractionGraph) -> None:
        everyone = History(graph.dated_rows, graph, self.config.history_half_life)
        rows = everyone.long
        norm = rows.with_values(rows.value.square()).row_sums().sqrt().clamp(min=1e-12)
        queries = rows.with_values(rows.value / norm[rows.row])
        self._decompose(graph, queries)
        self.fingerprint.fill_(graph.item_inputs.fingerprint())

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        """A newly described item gets the mean of those that are described like it."""
        known = len(previous.item_emb)
        self.item_emb[:known] = previous.item_emb
        self.messages[:known] = previous.messages
        items, features = changes.described, graph.item_inputs.matrix
        if features is not None and len(items):
            count = min(_NEIGHBORS, graph.num_items)
            neighbors, cosines = nearest_to(features, items, count)
            shares = F.normalize(cosines.square() * (neighbors < known), p=1)
            for table in (self.item_emb, self.messages):
                table[items] = F.embedding_bag(
                    neighbors, table, mode='sum', per_sample_weights=shares
                )
        self.fingerprint.copy_(previous.fingerprint)

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        messages, item_emb = self.messages, F.normalize(self.item_emb)
        shares = long_history, short_history
        return {n: summed(messages, s, item_emb) for n, s in zip(self.priors, shares)}

    def _decompose(self, graph: InteractionGraph, queries: SparseRows) -> None:
        """Fills in the leading singular vectors of the scores that the text
        neighbours give to the ``queries``, which are all users' histories."""
        neighbors = TextNeighbors(graph.num_users, graph.num_items, _NEIGHBORS)
        neighbors.to(graph.device).solve(graph)
        weights = neighbors.weight_matrix()
        transposed, by_item = weights.transpose(), queries.transpose()

        # Subspace iteration, from the same start whatever the caller's random state.
        generator = torch.Generator().manual_seed(0)
        basis = torch.randn(self.item_emb.shape, generator=generator, device='cpu')
        basis = basis.to(self.item_emb)
        for _ in range(_ITERATIONS + 1):
            scores = queries.matmul(weights.matmul(basis))
            basis = orthonormal(transposed.matmul(by_item.matmul(scores)))
        squares, axes = principal_axes(queries.matmul(weights.matmul(basis)))
        # Users and items each take the root of a singular value, as in iALS.
        basis = linear(basis, axes) * (squares > 1e-6 * squares.max())
        roots = squares.clamp(min=1e-24) ** 0.25
        padding = (0, self.item_emb.size(1) - basis.size(1))
        self.item_emb.copy_(F.pad(basis * roots, padding))
        self.messages.copy_(F.pad(weights.matmul(basis / roots), padding))


SIGNALS = [Text, LowRankText]
