"""Our additions to RecDCL. None of this is in the paper."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from pyg_recdcl.errors import InputError
from pyg_recdcl.models.earlier.mix import MixScorer
from pyg_recdcl.models.solved.ials import IALS
from pyg_recdcl.models.solved.projection import LowRankProjection, solver_bytes
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses import RecDCLLoss
from pyg_recdcl.nn.models.embedding import VectorModel
from pyg_recdcl.nn.scorers import VectorScorer
from pyg_recdcl.nn.scorers.vectors import LightGCNScorer
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.least_squares import principal_axes

_BASE_ITERATIONS = 7
_TABLE_SCALE = 0.03  # The table's root mean square, which sets how far a step moves.


class FastRecDCL(VectorModel):
    r"""What the preset ``fast`` trains: RecDCL's encoder and loss, with four
    additions of ours.

    * **An iALS base.** The table is warm-started from :class:`IALS` factors, which
      are kept.
    * **Item-item weights.** The strong ones are projected into those factors.
    * **Groups.** The loss is taken over small groups of a large batch. Its
      feature-wise terms work best on few pairs, while a step's cost lies in the table.
    * **A mix.** A vector is ``(1 - mix) * base + mix * learned``, where a learned item
      has the norm ``degree ** power``. The trainer chooses both numbers on validation
      data, so the result is never worse there than the base.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 512)
        num_layers: The number of graph convolutions. (default: 2)
        regularization: As in :class:`IALS`. (default: 40)
        confidence: As in :class:`IALS`. (default: 10)
        frequency_power: As in :class:`IALS`. (default: 0)
        group_size: The number of pairs in a group. (default: 128)
        activity_power: As in :class:`IALS`. (default: 0)
        link_weight: The weight of the item-item model; 0 leaves it out. (default: 0)
        **loss_settings: The keyword arguments of :class:`RecDCLLoss`.
    """

    loss_class = RecDCLLoss
    _mix_class = MixScorer
    _default_blend: Mapping[str, float] = {'mix': 0.3, 'power': 0.2}
    is_started: Tensor
    has_solved_base = True
    probe_gain = 0.01  # Its first steps may gain a little, and whole epochs no more.
    reads_only_pairs = True
    blend_grid: Mapping[str, Sequence[float]] = {
        'mix': (0.0, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0),
        'power': (-0.6, -0.4, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3, 0.4, 0.55, 0.7),
    }

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 512,
        num_layers: int = 2,
        regularization: float = 40.0,
        confidence: float = 10.0,
        frequency_power: float = 0.0,
        group_size: int = 128,
        activity_power: float = 0.0,
        link_weight: float = 0.0,
        **loss_settings: Any,
    ) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers)
        self.group_size = group_size
        # Stored models fix the names: start is the base, and links the projection.
        self.start = IALS(
            num_users,
            num_items,
            embedding_dim,
            regularization,
            confidence,
            frequency_power,
            activity_power,
        )
        self.links = (
            LowRankProjection(num_items, embedding_dim, link_weight)
            if link_weight
            else None
        )
        self.head = RecDCLLoss(embedding_dim, num_users, num_items, **loss_settings)
        self.register_blend_weights(**self._default_blend)
        self.register_buffer('is_started', torch.tensor(False))

    def reset_parameters(self) -> None:
        super().reset_parameters()
        self.is_started.fill_(False)

    @torch.no_grad()
    def prepare(self, graph: InteractionGraph) -> None:
        if self.is_started:
            self._renew_base(graph)
        else:
            self._solve_base(graph)
        if self.head.bcl is not None:  # Random histories would drown the base.
            take, (user_emb, item_emb) = (
                self.encoder.group.local_columns,
                self.encoder(graph),
            )
            self.head.bcl.user_history.copy_(take(user_emb))
            self.head.bcl.item_history.copy_(take(item_emb))

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        user_emb, item_emb = self.encoder.embed(graph, *pairs)
        return self.head.grouped_terms(
            user_emb, item_emb, pairs[0], pairs[1], self.group_size
        )

    def warm_start(self, previous: 'FastRecDCL', graph: InteractionGraph) -> None:
        super().warm_start(previous, graph)
        self._renew_base(graph)

    @torch.no_grad()
    def update_rows(
        self, previous: 'FastRecDCL', graph: InteractionGraph, changes: Changes
    ) -> None:
        super().warm_start(previous, graph)
        self.start.update_rows(previous.start, graph, changes)
        if self.links is not None:
            before, after = (m.start.vectors(graph)[1] for m in (previous, self))
            self.links.follow(before, after, changes.items)

    def base_scorer(self, graph: InteractionGraph) -> VectorScorer:
        r"""Scores by the iALS base alone, with its item-item weights."""
        scorer = self.start.scorer(graph)
        return scorer if self.links is None else self.links(scorer)

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        scorer = self.scorer(graph)
        return scorer.user_emb, scorer.item_emb

    def scorer(self, graph: InteractionGraph) -> VectorScorer:
        return self._mixed(graph)

    def rescorer(
        self, graph: InteractionGraph, users: Tensor, items: Tensor
    ) -> Callable[[], Tensor]:
        remixed = self._mixed(graph).remixer(users, items)
        return lambda: remixed(self.blend_weights['mix'], self.blend_weights['power'])

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        table = 4 * (self.num_users + self.num_items) * self.embedding_dim
        step = 4 * table + 200 * batch_size * self.embedding_dim
        if self.links is None:
            return step
        return max(step + table, solver_bytes(self.num_users, self.num_items))

    def _solve_base(self, graph: InteractionGraph) -> None:
        self.start.solve(graph, _BASE_ITERATIONS)
        factors: Tensor = self.start.encoder.weight
        factors.copy_(linear(factors, principal_axes(factors)[1]))
        if self.links is not None:
            self.links.fit(self.start.scorer(graph))
            linked = self.base_scorer(graph)
            factors = torch.cat([linked.user_emb, linked.item_emb])
        scale = _TABLE_SCALE / factors.square().mean().sqrt().clamp(min=1e-12)
        # A little of the random table keeps the features alive that iALS left at 0.
        self.encoder.weight.mul_(0.01).add_(
            self.encoder.group.local_columns(factors) * scale
        )
        self.is_started.fill_(True)

    def _renew_base(self, graph: InteractionGraph) -> None:
        self.start.iterate(graph)
        if self.links is not None:
            self.links.fit(self.start.scorer(graph))

    def _mixed(self, graph: InteractionGraph) -> MixScorer:
        if not self.is_started:
            raise InputError(
                'The model has no iALS base yet. Call prepare(model.graph(...)).'
            )
        learned = LightGCNScorer(graph, self.encoder)  # Refuses a sampled graph.
        return self._mix_class(
            self.base_scorer(graph),
            learned,
            self.blend_weights['mix'],
            self.blend_weights['power'],
        )
