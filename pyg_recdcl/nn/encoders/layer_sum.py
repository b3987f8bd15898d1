r"""LightGCN's sum of layers, :math:`P = \sum_l w_l \hat{A}^l`, as a GPU computes it.

No shape here depends on the values in a batch, so a step never waits for the device
and can be captured as a CUDA graph.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor
from torch.nn import Module

from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoders.conv import call_conv
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.weighted_edges import WeightedEdges
from pyg_recdcl.ops.memory import available_bytes
from pyg_recdcl.ops.sparse_product import linear_map

# Dense rows cost several steps to build, so a graph that changes each step gets none.
USES_BEFORE_DENSE = 2
# A narrower table stays in the card's cache, where the sparse product is quick.
_LEAST_DENSE_WIDTH = 256
# Operations that a card does while it moves a byte, rounded down from data sheets.
_FLOP_PER_BYTE = {torch.bfloat16: 150, torch.float32: 15, torch.float64: 1}
# Steps and validation need room for some more tables, and other programs need some too.
_SPARE_TABLES, _SHARE_OF_FREE_MEMORY = 6, 0.75
_COLUMNS_AT_ONCE = 512
_ALIGNMENT = 64  # Tensor cores read aligned rows several times as fast.


class LayerSum:
    r"""Multiplies by :math:`P`, through calls of an ``LGConv``.

    The *sparse product* follows Horner's rule. :math:`P` is symmetric, so the backward
    pass is the same calls on the same adjacency. The *dense rows* are that product with
    the identity, worked out once; a step is then one matrix product, however many
    layers there are.

    Args:
        adj: The symmetric, normalised adjacency.
        weights: The weights of layers 0 to L, with L at least 1.
    """

    def __init__(self, adj: WeightedEdges, weights: Sequence[float]) -> None:
        self._adj, self._size = adj, adj.shape[0]
        self._num_layers = len(weights) - 1
        *self._outer_weights, before_last, last = weights
        # The innermost step reads x for both of its terms, so they are one matrix.
        loops = torch.arange(self._size, device=adj.weight.device)
        self._innermost = WeightedEdges(
            torch.cat([adj.edge_index, loops.expand(2, -1)], dim=1),
            torch.cat(
                [adj.weight * last, adj.weight.new_full(loops.shape, before_last)]
            ),
            adj.shape,
        )
        self._matrices: dict[torch.dtype, Tensor] = {}
        self._uses: Counter[torch.dtype] = Counter()

    @classmethod
    def of(cls, graph: InteractionGraph, weights: tuple[float, ...]) -> 'LayerSum':
        """The one that is kept with a graph."""
        kept = graph.derived(_layer_sums)
        if weights not in kept:
            kept[weights] = cls(graph.messages, weights)
        return kept[weights]

    def whole(self, conv: Module, x: Tensor) -> Tensor:
        """``P @ x``, by the sparse product."""
        product = partial(self._product, conv)
        return linear_map(x, product, product)

    def sparse_rows(self, conv: Module, x: Tensor, rows: Tensor) -> Tensor:
        """``(P @ x)[rows]``. Layer 0 is added to those rows alone."""
        own_weight = self._outer_weights[0] if self._outer_weights else 0.0

        def gather(x: Tensor) -> Tensor:
            out = self._inner_product(conv, x).index_select(0, rows)
            return out.add_(x.index_select(0, rows), alpha=own_weight)

        def scatter(grad: Tensor) -> Tensor:
            spread = grad.new_zeros(self._size, grad.size(1)).index_add_(0, rows, grad)
            out = self._inner_product(conv, spread)
            return out.index_add_(0, rows, grad, alpha=own_weight)

        return linear_map(x, gather, scatter)

    def dense_rows(self, conv: Module, x: Tensor, rows: Tensor) -> Tensor:
        """``P[rows] @ x``, in bfloat16 under such an autocast, and else exactly."""
        dtype = _product_dtype(x)
        with torch.autocast(x.device.type, enabled=False):
            if dtype not in self._matrices:
                self._matrices[dtype] = self._dense_matrix(conv, x, dtype)
            chosen = self._matrices[dtype].index_select(0, rows)[:, : self._size]
            return (chosen @ x.to(dtype)).to(x.dtype)

    def prefers_dense(self, x: Tensor, num_rows: int) -> bool:
        """Whether dense rows are quicker for this call, and fit in the free memory.
        The memory is looked at once, when the graph has proved to last."""
        dtype = _product_dtype(x)
        if not self._dense_pays(x, num_rows, dtype):
            return False
        self._uses[dtype] += 1
        if dtype in self._matrices or self._uses[dtype] != USES_BEFORE_DENSE + 1:
            return dtype in self._matrices
        room = available_bytes(x.device) - _SPARE_TABLES * x.nbytes
        needed = (self._size + 2 * num_rows) * self._size * dtype.itemsize
        return needed <= _SHARE_OF_FREE_MEMORY * room

    def _dense_pays(self, x: Tensor, num_rows: int, dtype: torch.dtype) -> bool:
        """Compares both ways forward and back, in the time that moving a byte takes."""
        width = x.size(1)
        if width < _LEAST_DENSE_WIDTH or dtype not in _FLOP_PER_BYTE:
            return False
        for_an_entry = 4 * width / _FLOP_PER_BYTE[dtype] + 4 * dtype.itemsize
        rows_moved = len(self._adj.weight) + 2 * self._size
        sparse = 2 * self._num_layers * rows_moved * width * x.element_size()
        return num_rows * self._size * for_an_entry < sparse

    def _dense_matrix(self, conv: Module, x: Tensor, dtype: torch.dtype) -> Tensor:
        size = self._size
        needed, free = size**2 * dtype.itemsize, available_bytes(x.device)
        if needed > free:
            raise InputError(
                f"propagation='dense' needs {needed / 1e9:.1f} GB for {size:,} users "
                f"and items, but {free / 1e9:.1f} GB are free. Choose 'auto'."
            )
        matrix = x.new_empty(size, size + -size % _ALIGNMENT, dtype=dtype)
        for start in range(0, size, _COLUMNS_AT_ONCE):
            identity = x.new_zeros(size, min(_COLUMNS_AT_ONCE, size - start))
            identity.diagonal(-start).fill_(1)
            columns = self._product(conv, identity)
            matrix[:, start : start + columns.size(1)] = columns
        return matrix

    def _product(self, conv: Module, x: Tensor) -> Tensor:
        out = self._inner_product(conv, x)
        return out.add_(x, alpha=self._outer_weights[0]) if self._outer_weights else out

    def _inner_product(self, conv: Module, x: Tensor) -> Tensor:
        """Horner's rule, but for its last addition if it has several steps."""
        out = call_conv(conv, x, self._innermost)
        for layer in reversed(range(len(self._outer_weights))):
            out = call_conv(conv, out, self._adj)
            if layer:
                out.add_(x, alpha=self._outer_weights[layer])
        return out


def release_dense_rows(graph: InteractionGraph) -> None:
    """Frees the dense rows of a graph, which may fill most of a card."""
    graph.derived(_layer_sums).clear()


def _layer_sums(graph: InteractionGraph) -> dict[tuple[float, ...], LayerSum]:
    return {}


def _product_dtype(x: Tensor) -> torch.dtype:
    """float16 is never chosen, since the smallest entries would round to 0 in it."""
    kind = x.device.type
    is_mixed = torch.is_autocast_enabled(kind) and x.dtype == torch.float32
    if is_mixed and torch.get_autocast_dtype(kind) == torch.bfloat16:
        return torch.bfloat16
    return x.dtype
