import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.kernels.least_squares import conjugate_gradients
from pyg_recdcl.nn.kernels.selection import top_k
from pyg_recdcl.nn.models.solved import NeighborModel

_COLUMNS_AT_ONCE = 64
_STEPS = 12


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
    """

    def __init__(
        self,
        num_users: int,
        num_items: int,
        neighbors: int = 300,
        regularization: float = 25.0,
        sharpness: float = 1.0,
    ) -> None:
        super().__init__(num_users, num_items, neighbors)
        self.regularization = regularization
        self.sharpness = sharpness

    def solve(self, graph: InteractionGraph) -> None:
        degree = graph.item_degree.unsqueeze(1)
        ridge = self.regularization * degree.clamp(min=1).sqrt()

        def gram(x: Tensor) -> Tensor:
            return graph.item_users.matmul(graph.user_items.matmul(x)).addcmul_(
                x, ridge
            )

        for start in range(0, self.num_items, _COLUMNS_AT_ONCE):
            items = slice(start, min(start + _COLUMNS_AT_ONCE, self.num_items))
            unit = ridge.new_zeros(self.num_items, items.stop - start)
            unit.diagonal(-start).fill_(1)
            inverse = torch.zeros_like(unit)
            conjugate_gradients(gram, inverse, unit, degree + ridge, _STEPS, dim=0)
            weights = (inverse / -inverse.diagonal(-start)).T.contiguous()
            weights.diagonal(start).zero_()
            kept = top_k(weights.abs(), self.weight.size(1))[1]
            self.sources[items], self.weight[items] = kept, weights.gather(1, kept)
        sharp = self.weight.abs().pow_(self.sharpness).copysign_(self.weight)
        self.weight.copy_(sharp * (self.weight.norm() / sharp.norm().clamp(min=1e-30)))
