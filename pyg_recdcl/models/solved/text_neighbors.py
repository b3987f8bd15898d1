from typing import Self

from pyg_recdcl.models.solved.base import NeighborModel
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.nearest_rows import nearest_rows, nearest_to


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
