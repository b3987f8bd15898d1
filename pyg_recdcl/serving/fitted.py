from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.data.edges import RATES, bipartite_graph
from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.kernels.sparse import SparseRows
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.training.settings import Settings


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that serving needs, and all that a model folder holds.

    Attributes:
        pairs: The ``train``, ``valid`` and ``test`` pairs. Only the first carry
            messages; none is recommended.
        report: The data, the scores and the course of training, as plain data.
        history: A record for each epoch.
    """

    model: RankingModel
    settings: Settings
    users: Vocabulary
    items: Vocabulary
    pairs: dict[str, Tensor]
    report: dict[str, Any]
    history: list[dict[str, float]]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.users), len(self.items)

    @cached_property
    def graph(self) -> InteractionGraph:
        return self.model.graph(self.pairs['train'].to(self.model.device))

    @cached_property
    def scorer(self) -> Scorer:
        with torch.no_grad():
            return self.model.eval().scorer(self.graph)

    @cached_property
    def known(self) -> SparseRows:
        """Each user's items, in any part of the split."""
        pairs = torch.cat(list(self.pairs.values()), dim=1)
        return SparseRows.from_pairs(pairs.to(self.model.device), self.shape)

    @cached_property
    def popularity(self) -> Tensor:
        return self.known.col.bincount(minlength=len(self.items)).float()

    def histories(self, users: Tensor) -> SparseRows:
        """The users' rows of :attr:`known`. That of the user -1 is empty."""
        is_known = users >= 0
        rows = self.known.select(users[is_known])
        ends = F.pad(is_known.cumsum(0), (1, 0))
        return SparseRows(rows.ptr[ends], rows.col, rows.value, rows.num_cols)

    @torch.no_grad()
    def score(self, users: Tensor) -> Tensor:
        """The user -1 gets popularity. A user whose pairs were all held out was
        never learned, and is served like a new one, from those pairs."""
        if not users.numel():
            return self.popularity.expand(0, -1).clone()
        scores = self.scorer(users.clamp(min=0))
        if (is_cold := self._is_cold(users)).any():
            with suppress(UnsupportedError):
                scores[is_cold] = self.scorer.score_histories(
                    self.histories(users[is_cold])
                )
        if (users < 0).any():
            scores[users < 0] = self.popularity
        return scores

    def vectors(self) -> tuple[Tensor, Tensor]:
        """User and item vectors whose inner products are :meth:`score`."""
        scorer = self.scorer.as_vectors()
        user_emb = scorer.user_emb
        users = torch.arange(len(user_emb), device=user_emb.device)
        if len(cold := users[self._is_cold(users)]):
            folded = scorer.embed_histories(self.histories(cold))
            user_emb = user_emb.index_copy(0, cold, folded)
        return user_emb.detach(), scorer.item_emb.detach()

    def _is_cold(self, users: Tensor) -> Tensor:
        is_unlearned = self.graph.user_items.counts[users] == 0
        return is_unlearned & (self.known.counts[users] > 0) & (users >= 0)

    def held_out_graph(self, targets: Tensor, exclude: Tensor) -> HeteroData:
        data = bipartite_graph(self.pairs['train'], *self.shape)
        data[RATES].edge_label_index = targets
        data[RATES].exclude_index = exclude
        return data
