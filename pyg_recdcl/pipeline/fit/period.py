from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.fit.assessment import reported_evaluator
from pyg_recdcl.pipeline.fit.run import graph_on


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
        if (held_out := data.held_out_graph(part)) is None:
            return None
        evaluator = reported_evaluator(held_out, device, group)
        return cls(part, graph_on(held_out, device), evaluator)

    @torch.no_grad()
    def top_items(self, model: RankingModel) -> Tensor:
        with model.evaluating():
            return self.evaluator.top_items(model.scorer(self.graph))
