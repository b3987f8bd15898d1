"""Models whose scores are a history times an item-by-item matrix."""

from abc import abstractmethod

import torch
from torch import Tensor

from pyg_recdcl.models.solved.base import Axis, SolvedModel, with_search
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.nn.scorers import Explanation, Scorer
from pyg_recdcl.ops.ranking import top_k
from pyg_recdcl.ops.sparse import SparseRows


def neighbor_rows(neighbors: Tensor, weight: Tensor) -> SparseRows:
    """The square matrix whose rows have their ``weight`` at their ``neighbors``."""
    count, width = weight.shape
    ptr = torch.arange(count + 1, device=weight.device) * width
    return SparseRows(ptr, neighbors.flatten(), weight.flatten(), count)


def parts_of_product(history: SparseRows, weights: SparseRows, item: int) -> Tensor:
    """Each entry's part of ``(history @ weights)[0, item]``."""
    rows = weights.select(history.col)
    return history.value * rows.with_values(rows.value * (rows.col == item)).row_sums()


class LinearScorer(Scorer):
    """Scores by ``histories @ W``, for a matrix that a subclass holds in any form.

    Args:
        histories: The row of each user of the graph.
    """

    def __init__(self, histories: SparseRows) -> None:
        self.histories = histories

    @abstractmethod
    def product(self, rows: SparseRows) -> Tensor:
        """``rows @ W``."""

    @abstractmethod
    def parts(self, history: SparseRows, item: int) -> Tensor:
        """Each entry's part of one history's score of an item."""

    def __call__(self, users: Tensor) -> Tensor:
        return self.product(self.histories.select(users))

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self.product(histories)

    def explain(self, user: int, item: int) -> Explanation:
        history = self.histories.row_range(slice(user, user + 1))
        return Explanation(self.parts(history, item))

    def similar_items(self, items: Tensor) -> Tensor:
        return self.product(self.one_hot(items))

    def one_hot(self, items: Tensor) -> SparseRows:
        """For each item, a history of that item alone."""
        pairs = torch.stack([torch.arange(len(items), device=items.device), items])
        return SparseRows.from_pairs(pairs, (len(items), self.histories.num_cols))


class ItemScorer(LinearScorer):
    """A :class:`LinearScorer` whose matrix is written out, dense or sparse."""

    def __init__(self, histories: SparseRows, weight: Tensor | SparseRows) -> None:
        super().__init__(histories)
        self.weight = weight

    def product(self, rows: SparseRows) -> Tensor:
        if isinstance(self.weight, SparseRows):
            return rows.matmul_sparse(self.weight)
        return rows.matmul(self.weight)

    def parts(self, history: SparseRows, item: int) -> Tensor:
        if isinstance(self.weight, SparseRows):
            return parts_of_product(history, self.weight, item)
        return history.value * self.weight[history.col, item]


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
        return neighbor_rows(self.sources, self.weight).without_zeros().transpose()

    def scorer(self, graph: InteractionGraph) -> ItemScorer:
        return ItemScorer(graph.user_items, self.weight_matrix())

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 15 * self.weight.nbytes + 4000 * (self.num_users + self.num_items)


class ItemKNN(NeighborModel):
    r"""Item-based nearest neighbours. An item's score is the sum of its similarities
    :math:`c_{ab} / (\sqrt{n_a n_b} + shrink)` to those of the user's items that are
    among its own nearest. With edge weights, this is the cosine of weighted columns.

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
        columns = graph.item_users
        norm = columns.with_values(columns.value.square()).row_sums().sqrt()
        for items, counts in graph.co_occurrences():
            counts /= norm[items, None] * norm + self.shrink + 1e-6
            counts.diagonal(items.start).zero_()
            self.weight[items], self.sources[items] = top_k(counts, self.weight.size(1))


_AXES = {
    'shrink': Axis(range(-3, 5), lambda graph, step: 16 * 4**step),
    'neighbors': Axis(range(-4, 4), lambda graph, step: round(100 * 2**step)),
}
SPECS = [with_search(ModelSpec('itemknn', ItemKNN), _AXES)]
