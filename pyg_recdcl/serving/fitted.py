from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.data.edges import RATES, bipartite_graph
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

    def held_out_graph(self, targets: Tensor, exclude: Tensor) -> HeteroData:
        data = bipartite_graph(self.pairs['train'], *self.shape)
        data[RATES].edge_label_index = targets
        data[RATES].exclude_index = exclude
        return data
