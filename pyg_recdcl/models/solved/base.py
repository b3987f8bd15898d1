from abc import abstractmethod
from collections.abc import Iterator
from typing import Self

import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.nn.scorers.items import ItemScorer
from pyg_recdcl.ops.sparse import SparseRows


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

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.solve(graph)


class GraphModel(SolvedModel):
    r"""A model that keeps nothing, and reads its scores off the graph."""

    def __init__(self, num_users: int, num_items: int) -> None:
        super().__init__(num_users, num_items)
        self.register_buffer('device_marker', torch.zeros(1))

    def solve(self, graph: InteractionGraph) -> None:
        pass


class NeighborModel(SolvedModel):
    r"""An item-to-item model in which each item keeps a few weighted neighbours."""

    sources: Tensor
    weight: Tensor

    def __init__(self, num_users: int, num_items: int, neighbors: int) -> None:
        super().__init__(num_users, num_items)
        shape = (num_items, min(neighbors, num_items))
        self.register_buffer('sources', torch.zeros(shape, dtype=torch.int32))
        self.register_buffer('weight', torch.zeros(shape))

    def copy_rows(self, previous: 'NeighborModel') -> None:
        r"""Takes over the weights of a model of fewer items."""
        within = tuple(map(slice, previous.weight.shape))
        self.sources[within], self.weight[within] = previous.sources, previous.weight

    def weight_matrix(self) -> SparseRows:
        r"""The weights as a matrix, from sources to targets."""
        target, place = self.weight.nonzero().T
        entries = self.sources[target, place], target, self.weight[target, place]
        return SparseRows.from_entries(*entries, (self.num_items, self.num_items))

    def scorer(self, graph: InteractionGraph) -> ItemScorer:
        return ItemScorer(graph, self.weight_matrix())

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 15 * self.weight.nbytes + 4000 * (self.num_users + self.num_items)
