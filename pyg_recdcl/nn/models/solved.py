from abc import abstractmethod
from collections.abc import Iterator
from typing import Self

import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel


class SolvedModel(RankingModel):
    r"""A model that is computed from the graph in one go. Its one epoch has no
    steps, and it takes in new data by being computed again."""

    max_epochs = 1

    @abstractmethod
    def solve(self, graph: InteractionGraph) -> None:
        r"""Fills the model's buffers."""

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        with torch.no_grad():
            self.solve(graph)
        yield from ()

    def inherit(self, previous: Self, graph: InteractionGraph) -> None:
        self.solve(graph)
