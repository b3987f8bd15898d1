from functools import partial

import torch
from torch import Tensor

from pyg_recdcl.errors import DivergedError
from pyg_recdcl.models.search import SearchContext, ridge_for
from pyg_recdcl.models.solved.base import SolvedModel
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.nn.scorers.items import ItemScorer
from pyg_recdcl.ops.devices import for_linalg
from pyg_recdcl.tuning.search import Values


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
        return ItemScorer(graph, self.weight)

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 2 * self.weight.nbytes


def regression_weights(gram: Tensor) -> Tensor:
    """Each column's regression on the others, given their regularised Gram matrix."""
    factor, failed = torch.linalg.cholesky_ex(for_linalg(gram))
    if failed:
        raise DivergedError('The item matrix has no inverse. Raise regularization.')
    inverse = torch.cholesky_inverse(factor).to(gram.device)
    return inverse.div_(-inverse.diagonal().clone()).fill_diagonal_(0)


def _tune(context: SearchContext) -> Values:
    def to_settings(steps: Values) -> Values:
        scale = 40 * 2 ** steps['regularization']
        return {'regularization': ridge_for(context.graph, scale)}

    score = partial(context.solve_and_validate, SPECS[0])
    return context.find([{'regularization': range(-10, 11)}], to_settings, score)


SPECS = [
    ModelSpec('ease', EASE, fast=FastPreset(searched=('regularization',), tune=_tune))
]
