"""RecDCL on features and histories. The loss is the paper's; the encoder is ours."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.data.edges import EdgeType, pair_keys
from pyg_recdcl.nn.encoders.inductive import InductiveEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses import RecDCLLoss
from pyg_recdcl.nn.losses.recdcl import LOSS_PRESETS
from pyg_recdcl.nn.models.base import Edges, RankingModel
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.nn.scorers import HistoryScorer, VectorScorer
from pyg_recdcl.nn.weighted_edges import WeightedEdges
from pyg_recdcl.ops.sparse import SparseRows

_HISTORY_SIZE = 24
LOSS_DEFAULTS = LOSS_PRESETS['paper'] | {
    'gamma': 0.05,
    'alpha': 5.0,
    'beta': 1.0,
    'tau': 0.0,
}
SOFTMAX_DEFAULTS: dict[str, Any] = {'uibt_weight': 0.0, 'alpha': 0.0}


class InductiveRecDCL(RankingModel):
    r"""RecDCL's loss on an encoder that can serve new users and new items. An item's
    vector is made of its features, and a user's of their items; the score is their
    cosine. While it learns a pair, the user's vector leaves that pair's edge out and,
    if the edges have a ``time``, all that are not earlier.

    It reads a ``HeteroData``: any edges from the items to a node type ``'feature'``,
    with an optional ``edge_weight`` such as TF-IDF, and the items' dense ``x``.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 256)
        num_features: The number of ``feature`` nodes; 0 ignores them. (default: 0)
        in_channels: The size of the items' ``x``; 0 ignores it. (default: 0)
        history_half_life: How long before a user's latest item another counts half,
            in the unit of the times. (default: none fades)
        dropout: The share of items that a step knows by their features alone, as it
            would a new one. (default: 0.3)
        group_size: The loss is taken over groups of so many pairs. (default: 128)
        objective: ``'recdcl'`` for the paper's loss, or ``'softmax'`` for the tuned
            one. (default: ``'recdcl'``)
        temperature: That softmax's temperature. (default: 0.15)
        propagation: As in :class:`LightGCNEncoder`. (default: ``'auto'``)
        **loss_settings: The keyword arguments of :class:`RecDCLLoss`. Here the
            defaults are ``gamma=0.05``, ``alpha=5``, ``beta=1`` and ``tau=0``; beside
            the softmax, ``uibt_weight`` and ``alpha`` are 0.

    Examples:
        >>> from torch_geometric.data import HeteroData
        >>> data = HeteroData(user={'num_nodes': 2}, item={'x': torch.randn(4, 5)})
        >>> edge_index = torch.tensor([[0, 0, 1, 1], [0, 1, 1, 2]])
        >>> data['user', 'rates', 'item'].edge_index = edge_index
        >>> model = InductiveRecDCL(2, 4, embedding_dim=8, in_channels=5)
        >>> model.loss(data, edge_index).backward()
        >>> sorted(model.recommend(data, k=2)[0].tolist())
        [2, 3]
    """

    loss_class = RecDCLLoss
    reads_features = True

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 256,
        num_features: int = 0,
        in_channels: int = 0,
        history_half_life: float | None = None,
        dropout: float = 0.3,
        group_size: int = 128,
        objective: str = 'recdcl',
        temperature: float = 0.15,
        *,
        propagation: str = 'auto',
        **loss_settings: Any,
    ) -> None:
        super().__init__(num_users, num_items)
        refuse_unknown([objective], ['recdcl', 'softmax'], 'objective')
        self.half_life, self.group_size = history_half_life, group_size
        self.encoder = InductiveEncoder(
            num_items, embedding_dim, num_features, in_channels, dropout, propagation
        )
        settings: dict[str, Any]
        if objective == 'recdcl':
            settings = LOSS_DEFAULTS | loss_settings
        else:
            tuned = {'preset': 'tuned', 'temperature': temperature}
            settings = tuned | SOFTMAX_DEFAULTS | loss_settings
        # Without tau the paper's loss keeps no history, and needs no row for each node.
        self._needs_rows = objective != 'recdcl' or bool(settings['tau'])
        rows = (num_users, num_items) if self._needs_rows else (1, 1)
        self.head = RecDCLLoss(embedding_dim, *rows, **settings)

    def reset_parameters(self) -> None:
        r"""Resets all learnable parameters and all training state."""
        self.encoder.reset_parameters()
        self.head.reset_parameters()

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        pairs = graph.derived(Histories).learnable_pairs()
        if pairs.size(1) > 1:
            yield pairs

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        histories = WeightedEdges.from_rows(self._histories_of(graph, pairs))
        item_emb = self.encoder.embed_items(graph)
        sides = (
            F.normalize(self.encoder.embed_users(histories, item_emb)),
            F.normalize(item_emb.index_select(0, pairs[1])),
        )
        users, items = pairs * self._needs_rows
        return self.head.grouped_terms(*sides, users, items, self.group_size)

    def _histories_of(self, graph: InteractionGraph, pairs: Tensor) -> SparseRows:
        return graph.derived(Histories).sample(pairs, _HISTORY_SIZE, self.half_life)

    def scorer(self, graph: InteractionGraph) -> VectorScorer:
        histories, item_emb = self._histories(graph), self.encoder.embed_items(graph)
        user_emb = self.encoder.embed_users(histories, item_emb)
        return HistoryScorer(graph, histories.rows, item_emb, item_emb, user_emb)

    def score_pairs(self, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        user_emb, item_emb = self.get_embedding(graph)
        return (user_emb[pairs[0]] * item_emb[pairs[1]]).sum(1)

    def _histories(self, graph: InteractionGraph) -> WeightedEdges:
        """The edges from items to users, in the graph's order."""
        recency: Tensor | float = 1.0
        if self.half_life is not None:
            recency = graph.timeline.recency_for_user(self.half_life)
        weight = graph.weights * (OLDEST_WEIGHT + recency)
        shape = self.num_users, self.num_items
        return WeightedEdges(graph.edge_index.flip(0), weight, shape)

    def get_embedding(
        self,
        edge_index: Edges,
        edge_weight: Tensor | None = None,
        *,
        edge_type: EdgeType | None = None,
    ) -> tuple[Tensor, Tensor]:
        r"""Returns unit vectors of all users and of all items."""
        graph = self.graph(edge_index, edge_weight, edge_type)
        item_emb = self.encoder.embed_items(graph)
        user_emb = self.encoder.embed_users(self._histories(graph), item_emb)
        return F.normalize(user_emb), F.normalize(item_emb)

    @torch.no_grad()
    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.encoder.item_table.zero_()  # A new item starts from its features alone.
        super().warm_start(previous, graph)

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        rows = 2 * self.num_users + 6 * self.num_items + 60 * batch_size
        return 4 * rows * self.encoder.item_table.size(1) + 60 * num_edges


TRAINING = {
    'batch_size': 2048,
    'lr': 5e-3,
    'head_lr': 1e-3,
    'weight_decay': 0,
    'epochs': 15,
    'patience': 1,
    'metric': 'both@20',
}


def _specialise(settings: Mapping[str, Any], traits: Collection[str]) -> ModelSpec:
    loss = SOFTMAX_DEFAULTS if settings.get('objective') == 'softmax' else LOSS_DEFAULTS
    return replace(SPECS[0], defaults=TRAINING | loss)


SPECS = [
    ModelSpec(
        'recdcl-inductive',
        InductiveRecDCL,
        TRAINING,
        fixed={'popularity_weight': None},
        presets=('fast',),
        specialise=_specialise,
    )
]


OLDEST_WEIGHT = 0.05


class Histories:
    """A graph's edges, by user and then by the time of their first event. An edge's
    history is its user's earlier edges or, without times, all the others."""

    def __init__(self, graph: InteractionGraph) -> None:
        self.timeline, self.num_items = graph.timeline, graph.num_items
        self.has_times = 'time' in graph.columns
        by_time = self.timeline.first_age.argsort(descending=True, stable=True)
        order = by_time[graph.edge_index[0, by_time].argsort(stable=True)]
        self.pairs, self.weight = graph.edge_index[:, order], graph.weights[order]
        self.age, self.ptr = self.timeline.first_age[order], graph.user_items.ptr
        self._keys, self._places = pair_keys(*self.pairs).sort()

        users = self.pairs[0]
        self.end = self.ptr[users + 1]
        if self.has_times:  # A history ends where the edges of the same moment begin.
            is_first = torch.ones_like(users, dtype=torch.bool)
            is_first[1:] = (users.diff() != 0) | (self.age.diff() != 0)
            self.end = is_first.nonzero().flatten()[is_first.cumsum(0) - 1]

    def learnable_pairs(self) -> Tensor:
        """The edges that have a history."""
        size = self.end - self.ptr[self.pairs[0]]
        return self.pairs[:, size > (0 if self.has_times else 1)]

    def sample(self, pairs: Tensor, size: int, half_life: float | None) -> SparseRows:
        """For each pair, about ``size`` items of its history, evenly spaced from a
        random start. A pair that is no edge has all its user's edges to draw from."""
        keys = pair_keys(*pairs)
        at = torch.searchsorted(self._keys, keys).clamp_(max=len(self._keys) - 1)
        start = self.ptr[pairs[0]]
        end = torch.where(
            self._keys[at] == keys, self.end[self._places[at]], self.ptr[pairs[0] + 1]
        )
        total = end - start
        count = total.clamp(max=size)
        row = torch.repeat_interleave(count)
        step = (
            torch.arange(len(row), device=row.device) - (count.cumsum(0) - count)[row]
        )
        offset = torch.randint_like(total, 1 << 30) % total.clamp(min=1)
        place = start[row] + (offset[row] + step * total[row]) // count[row]

        items, age = self.pairs[1, place], self.age[place] - self.age[end[row] - 1]
        weight = self.weight[place] * (
            OLDEST_WEIGHT + self.timeline.fade(age, half_life)
        )
        ptr = torch.nn.functional.pad(count.cumsum(0), (1, 0))
        return SparseRows(ptr, items, weight * (items != pairs[1, row]), self.num_items)
