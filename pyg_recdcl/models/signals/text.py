"""Items that are described like the user's own."""

from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import (
    Terms,
    long_history,
    short_history,
    summed,
    weighted,
)
from pyg_recdcl.models.solved.text_neighbors import (
    NEIGHBORS,
    TextNeighbors,
    solve_low_rank,
    update_low_rank,
)
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph

_MAX_RANK = 256


class _OfDescriptions(Signal):
    """A signal that is solved again for new descriptions, but not for new events.

    Attributes:
        fingerprint: That of the descriptions for which all rows were last solved.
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


class Text(_OfDescriptions):
    """:class:`TextNeighbors`, from the long history and from the last few visits."""

    name = 'text'
    has_neighbor_terms = True

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = {'text': 0.5} | ({'text_recent': 0.2} if config.is_dated else {})
        self.least_weights = {'text': 0.05}
        self.neighbors = TextNeighbors(config.num_users, config.num_items, NEIGHBORS)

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


class LowRankText(_OfDescriptions):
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
        solve_low_rank(self, graph, queries)
        self.fingerprint.fill_(graph.item_inputs.fingerprint())

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        update_low_rank(self, previous, graph, changes)
        self.fingerprint.copy_(previous.fingerprint)

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        messages, item_emb = self.messages, F.normalize(self.item_emb)
        shares = long_history, short_history
        return {n: summed(messages, s, item_emb) for n, s in zip(self.priors, shares)}


SIGNALS = [Text, LowRankText]
