"""Which items are alike: by behaviour where there is any, and by features where not."""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.sparse import SparseRows

_SAMPLED_PAIRS, _LEAST_SAMPLED_ITEMS = 1_000_000, 16
# It is above 0, so that even poor features give a new item its neighbours.
_LEAST_SLOPE = 0.01


class ItemSimilarity:
    r"""Two items that both have buyers are as alike as ``behaviour`` says. Any other
    pair gets ``slope * cosine ** 2``, with the cosine of the two items' features.

    The slope is that of behaviour against squared cosines, by weighted least squares
    on pairs that have both. So the two kinds of score share a scale, and features that
    say little about behaviour, as prices do, put no new item into other items' lists.

    Args:
        graph: The interactions and the items' features, if there are any.
        behaviour: Gives a new row of similarities to all items, for each of some items.
            (default: the cosine of the items' buyers)
    """

    def __init__(
        self,
        graph: InteractionGraph,
        behaviour: Callable[[Tensor], Tensor] | None = None,
    ) -> None:
        self._graph, self._inputs = graph, graph.item_inputs
        self._behaviour = behaviour or self._by_buyers

    def __call__(self, items: Tensor) -> Tensor:
        scores = self._behaviour(items)
        if not self._inputs.has_any or self._has_buyers.all():
            return scores
        both_have_buyers = self._has_buyers[items, None] & self._has_buyers
        return scores.where(both_have_buyers, self._slope * self._by_features(items))

    def _by_buyers(self, items: Tensor) -> Tensor:
        graph = self._graph
        norm = _squared_norms(graph.item_users).sqrt().clamp(min=1e-12)
        shared = graph.item_users.select(items).matmul_sparse(graph.user_items)
        return shared / norm[items, None] / norm

    def _by_features(self, items: Tensor) -> Tensor:
        """The squared cosine of sparse and dense features side by side, or 0 where
        the cosine is negative."""
        inputs, norm = self._inputs, self._feature_norms
        products = norm.new_zeros(len(items), len(norm))
        if inputs.matrix is not None and inputs.transposed is not None:
            products += inputs.matrix.select(items).matmul_sparse(inputs.transposed)
        if inputs.x is not None:
            products += linear(inputs.x[items].float(), inputs.x.float())
        return products.div_(norm[items, None]).div_(norm).relu_().square_()

    @cached_property
    def _has_buyers(self) -> Tensor:
        return self._graph.item_degree > 0

    @cached_property
    def _feature_norms(self) -> Tensor:
        squares = torch.zeros(self._graph.num_items, device=self._graph.device)
        if self._inputs.matrix is not None:
            squares += _squared_norms(self._inputs.matrix)
        if self._inputs.x is not None:
            squares += self._inputs.x.float().square().sum(1)
        return squares.sqrt().clamp(min=1e-12)

    @cached_property
    def _slope(self) -> float:
        """Evenly spaced items are the sample, so every process finds the same."""
        bought = self._has_buyers.nonzero().flatten()
        count = max(_LEAST_SAMPLED_ITEMS, _SAMPLED_PAIRS // self._graph.num_items)
        sample = bought[:: 1 + len(bought) // count]
        features = self._by_features(sample) * self._has_buyers
        features.scatter_(1, sample.unsqueeze(1), 0)
        if not features.any():
            return 1.0
        # Pairs weigh by their likeness, since only the closest ones reach a list.
        slope = (features**2 * self._behaviour(sample)).sum() / (features**3).sum()
        return float(slope.clamp(_LEAST_SLOPE, 1))


def _squared_norms(rows: SparseRows) -> Tensor:
    return rows.with_values(rows.value.square()).row_sums()
