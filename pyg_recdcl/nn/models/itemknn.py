from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.kernels.selection import top_k
from pyg_recdcl.nn.models.solved import NeighborModel


class ItemKNN(NeighborModel):
    r"""Item-based nearest neighbours. An item's score is the sum of its similarities
    :math:`c_{ab} / (\sqrt{n_a n_b} + shrink)` to those of the user's items that are
    among its own nearest.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        neighbors: The number of neighbours that each item keeps. (default: 100)
        shrink: Damps similarities that rest on few users. (default: 0)
    """

    def __init__(
        self, num_users: int, num_items: int, neighbors: int = 100, shrink: float = 0.0
    ) -> None:
        super().__init__(num_users, num_items, neighbors)
        self.shrink = shrink

    def solve(self, graph: InteractionGraph) -> None:
        norm = graph.item_degree.sqrt()
        for items, counts in graph.co_occurrences():
            counts /= norm[items, None] * norm + self.shrink + 1e-6
            counts.diagonal(items.start).zero_()
            self.weight[items], self.sources[items] = top_k(counts, self.weight.size(1))
