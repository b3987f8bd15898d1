import torch
from torch import Tensor

from pyg_recdcl.models.solved import NeighborModel
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.least_squares import conjugate_gradients
from pyg_recdcl.ops.selection import top_k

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
        max_targets: Gives weights to so many of the most popular items only.
            (default: all)
    """

    def __init__(
        self,
        num_users: int,
        num_items: int,
        neighbors: int = 300,
        regularization: float = 25.0,
        sharpness: float = 1.0,
        max_targets: int | None = None,
    ) -> None:
        super().__init__(num_users, num_items, neighbors)
        self.regularization = regularization
        self.sharpness = sharpness
        self.max_targets = max_targets

    def solve(self, graph: InteractionGraph) -> None:
        degree = graph.item_degree.unsqueeze(1)
        ridge = self.regularization * degree.clamp(min=1).sqrt()

        def gram(x: Tensor) -> Tensor:
            return graph.item_users.matmul(graph.user_items.matmul(x)).addcmul_(
                x, ridge
            )

        popular = graph.item_degree.argsort(descending=True, stable=True)
        self.weight.zero_()
        for items in popular[: self.max_targets].sort().values.split(_COLUMNS_AT_ONCE):
            columns = torch.arange(len(items), device=items.device)
            unit = ridge.new_zeros(self.num_items, len(items))
            unit[items, columns] = 1
            inverse = torch.zeros_like(unit)
            conjugate_gradients(gram, inverse, unit, degree + ridge, _STEPS, dim=0)
            weights = (inverse / -inverse[items, columns]).T.contiguous()
            weights[columns, items] = 0
            kept = top_k(weights.abs(), self.weight.size(1))[1]
            self.sources[items] = kept.int()
            self.weight[items] = weights.gather(1, kept)
        sharp = self.weight.abs().pow_(self.sharpness).copysign_(self.weight)
        self.weight.copy_(sharp * (self.weight.norm() / sharp.norm().clamp(min=1e-30)))
