from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl._pairs import VALID
from pyg_recdcl.data.edges import RATES
from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import evaluating
from pyg_recdcl.pipeline.fit.run import graph_on

_MAX_SCORES, _LEAST_USERS = 2_000_000_000, 20_000


@dataclass(frozen=True)
class Period:
    """A held-out part: all that was known before it, and its targets."""

    part: int
    graph: InteractionGraph
    evaluator: Evaluator

    @classmethod
    def of(
        cls, data: InteractionData, part: int, device: torch.device, group: ProcessGroup
    ) -> Self | None:
        """Returns :obj:`None` for a part without targets."""
        if not (data.part == part).any():
            return None
        return cls.of_graph(data.graph(part), part, device, group)

    @classmethod
    def of_graph(
        cls,
        held_out: HeteroData,
        part: int,
        device: torch.device,
        group: ProcessGroup,
        most_users: int | None = None,
    ) -> Self | None:
        """By default, users are sampled only where all would take longer than a fit."""
        if not held_out[RATES].edge_label_index.numel():
            return None
        everyone = Evaluator(held_out, device=device, group=group)
        affordable = max(_LEAST_USERS, _MAX_SCORES // everyone.shape[1])
        if part == VALID and affordable < len(everyone.users):
            affordable //= 2  # These are still as many as the weights learn from.
        evaluator = everyone.sample(most_users or affordable)
        return cls(part, graph_on(held_out, device), evaluator)

    @torch.no_grad()
    def top_items(self, model: RankingModel) -> Tensor:
        with evaluating(model):
            return self.evaluator.top_items(model.scorer(self.graph))
