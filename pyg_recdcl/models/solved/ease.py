"""EASE, and our sparse form of it for large catalogues."""

from typing import Self

import torch
from torch import Tensor

from pyg_recdcl._messages import Countdown
from pyg_recdcl.errors import DivergedError
from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.search import ridge_for
from pyg_recdcl.models.sizing import items_for_ease
from pyg_recdcl.models.solved.base import Axis, SolvedModel, with_search
from pyg_recdcl.models.solved.item_item import ItemScorer, NeighborModel
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.devices import block_size, for_linalg
from pyg_recdcl.ops.ranking import top_k
from pyg_recdcl.ops.solvers import conjugate_gradients
from pyg_recdcl.ops.sparse import CACHED_COLUMNS
from pyg_recdcl.tuning.search import solver_budget

_REGULARIZATION = Axis(
    range(-10, 11), lambda graph, step: ridge_for(graph, 40 * 2**step)
)
ROUGH_STEPS = 6  # Enough for the strong weights, which are all that squaring leaves.


class EASE(SolvedModel):
    r"""`EASE <https://arxiv.org/abs/1905.03375>`_, a linear item-to-item model. With
    :math:`P = (X^\top X + \lambda I)^{-1}`, :math:`W_{ab} = -P_{ab} / P_{bb}` and
    :math:`W_{aa} = 0`. Its memory grows with the square of the number of items.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        regularization: :math:`\lambda`. (default: 250)
    """

    weight: Tensor

    def __init__(
        self, num_users: int, num_items: int, regularization: float = 250.0
    ) -> None:
        super().__init__(num_users, num_items)
        self.regularization = regularization
        self.register_buffer('weight', torch.zeros(num_items, num_items))

    def solve(self, graph: InteractionGraph) -> None:
        gram = self.weight
        for items, counts in graph.co_occurrences():
            gram[items] = counts
        gram.diagonal().add_(self.regularization)
        self.weight.copy_(regression_weights(gram))

    def scorer(self, graph: InteractionGraph) -> Scorer:
        return ItemScorer(graph.user_items, self.weight)

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 2 * self.weight.nbytes


def regression_weights(gram: Tensor) -> Tensor:
    """Each column's regression on the others, given their regularised Gram matrix."""
    factor, failed = torch.linalg.cholesky_ex(for_linalg(gram))
    if failed:
        raise DivergedError('The item matrix has no inverse. Raise regularization.')
    inverse = torch.cholesky_inverse(factor).to(gram.device)
    return inverse.div_(-inverse.diagonal().clone()).fill_diagonal_(0)


class SparseEASE(NeighborModel):
    r"""Our form of :class:`EASE` for large catalogues. It finds the inverse a few
    columns at a time, by conjugate gradients on the sparse interactions, and keeps
    each column's largest weights. Its time grows with items times interactions.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        neighbors: The number of weights that each item keeps. (default: 300)
        regularization: An item's :math:`\lambda`, over the root of its degree.
            (default: 25)
        sharpness: The power that the weights' sizes are raised to, at the same total
            length. Beside a model of low rank, which has the many weak links
            already, it is the few strong ones that help. (default: 1)
        max_targets: Gives weights to so many of the most popular items only.
            (default: all, or as many as a large log can afford)
        steps: The steps of conjugate gradients. (default: 12)
    """

    def __init__(
        self,
        num_users: int,
        num_items: int,
        neighbors: int = 300,
        regularization: float = 25.0,
        sharpness: float = 1.0,
        max_targets: int | None = None,
        steps: int = 12,
    ) -> None:
        super().__init__(num_users, num_items, neighbors)
        self.regularization = regularization
        self.sharpness = sharpness
        self.max_targets = max_targets
        self.steps = steps

    def solve(self, graph: InteractionGraph) -> None:
        popular = graph.item_degree.argsort(descending=True, stable=True)
        affordable = popular[: items_for_ease(graph.edge_index.size(1))]
        self.weight.zero_()
        self._solve_targets(graph, affordable[: self.max_targets])
        self._sharpen(self.sharpness)

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.copy_rows(previous)
        self._sharpen(1 / self.sharpness)  # New rows must join the plain weights.
        self._solve_targets(graph, changes.items)
        self._sharpen(self.sharpness)

    def _solve_targets(self, graph: InteractionGraph, targets: Tensor) -> None:
        """Solves the targets in their order, until the time limit is reached."""
        budget, countdown = solver_budget(), Countdown()
        group, done = budget.group, 0
        # Conjugate gradients hold several columns of items for each target.
        elements = self.num_users + 4 * self.num_items
        size = block_size(CACHED_COLUMNS, targets.device, elements)
        for items in targets.split(size * group.size):
            if not len(items) or (done and budget.is_spent()):
                break
            weights = self._columns(graph, items[group.shard(len(items))])
            weights = weights.to(self.weight)
            kept = top_k(weights.abs(), self.weight.size(1))[1]
            self.sources[items] = group.stack_rows(kept.int(), len(items))
            self.weight[items] = group.stack_rows(weights.gather(1, kept), len(items))
            done += len(items)
            countdown.tick(f'item-item weights of {done:,} items', done, len(targets))

    def _columns(self, graph: InteractionGraph, items: Tensor) -> Tensor:
        """For each of ``items``, the weight of every other."""
        if not len(items):
            return self.weight.new_zeros(0, self.num_items)
        degree = graph.item_degree.unsqueeze(1)
        ridge = self.regularization * degree.clamp(min=1).sqrt()

        def gram(x: Tensor) -> Tensor:
            product = graph.item_users.matmul(graph.user_items.matmul(x))
            return product.addcmul_(x, ridge)

        columns = torch.arange(len(items), device=items.device)
        unit = ridge.new_zeros(self.num_items, len(items))
        unit[items, columns] = 1
        inverse = torch.zeros_like(unit)
        conjugate_gradients(gram, inverse, unit, degree + ridge, self.steps, dim=0)
        weights = (inverse / -inverse[items, columns]).T.contiguous()
        weights[columns, items] = 0
        return weights

    def _sharpen(self, power: float) -> None:
        """Keeps the total length, so the inverse power undoes it."""
        sharp = self.weight.abs().pow_(power).copysign_(self.weight)
        self.weight.copy_(sharp * (self.weight.norm() / sharp.norm().clamp(min=1e-30)))


SPECS = [with_search(ModelSpec('ease', EASE), {'regularization': _REGULARIZATION})]
