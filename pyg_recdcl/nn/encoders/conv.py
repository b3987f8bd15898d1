"""Runs PyG's own LGConv, or a shortcut where nobody could tell the difference."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.nn import Module
from torch.nn.modules import module as all_modules
from torch_geometric.nn import LGConv

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.distributed.replica import WatchedModule
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.weighted_edges import WeightedEdges
from pyg_recdcl.ops.dense import is_tracing
from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.sparse_product import linear_map, sparse_product

_STEPS = {'forward', 'message', 'aggregate', 'message_and_aggregate', 'update'}
# The first two watch each edge's message, and torch's backward hooks take no CSR.
_DENSE_HOOKS = (
    '_message_forward',
    '_aggregate_forward',
    '_backward',
    '_global_backward',
)
_SPARSE_DEVICES = ('cpu', 'cuda')
_SPARSE_DTYPES = (torch.float32, torch.float64)


class Convolving(WatchedModule):
    r"""An encoder whose layers are calls of
    :class:`~torch_geometric.nn.conv.LGConv`, with weights that are normalised
    already."""

    propagations: tuple[str, ...] = ('auto', 'lgconv', 'fused', 'sparse')

    @property
    def propagation(self) -> str:
        r"""How the layers are computed. All ways give the same numbers.

        - ``'lgconv'``: a call of the convolution for each layer, under autograd.
        - ``'fused'``: our kernel for CPUs, which computes only what a batch needs.
        - ``'sparse'``: calls of the convolution for the backward pass too, which
          spares a GPU autograd's sorting and copies.
        - ``'dense'``: rows of the propagation matrix, which the convolution works
          out once. Only :class:`LightGCNEncoder` has them.
        - ``'auto'``: ``'fused'`` on a CPU. Elsewhere ``'dense'`` if it is quicker and
          fits, and else ``'sparse'``. It is ``'lgconv'`` if a hook, an explainer, a
          tracer, a replaced convolution or a learned edge weight would notice.
        """
        return self._propagation

    @propagation.setter
    def propagation(self, name: str) -> None:
        refuse_unknown([name], self.propagations, 'propagation')
        self._propagation = name

    def _way(self, conv: Module, x: Tensor, weight: Tensor | None) -> str:
        """The :attr:`propagation` of this call, for which ``'auto'`` is resolved."""
        if self.propagation == 'lgconv':
            return 'lgconv'
        obstacle = _what_needs_lgconv(conv, weight)
        if self.propagation == 'auto':
            if obstacle or has_hooks(conv):
                return 'lgconv'
            return 'fused' if x.is_cpu else 'sparse'
        if obstacle:
            raise InputError(
                f'propagation={self.propagation!r} does not work with {obstacle}. '
                "Choose 'auto'."
            )
        return self.propagation

    def _convolve(
        self, conv: Module, x: Tensor, edges: WeightedEdges, pool: MemoryPool | None
    ) -> Tensor:
        way = self._way(conv, x, edges.weight)
        if way == 'lgconv':
            return call_conv(conv, x, edges)
        if way != 'fused':
            return linear_map(
                x,
                lambda x: call_conv(conv, x, edges),
                lambda grad: call_conv(conv, grad, edges.reversed),
            )
        needs_gradient = x.requires_grad and torch.is_grad_enabled()
        transposed = edges.transposed if needs_gradient else None
        return sparse_product(edges.rows, x, transposed, pool)


@contextmanager
def propagating(model: Module, name: str | None) -> Iterator[None]:
    """Gives a model's encoders a propagation for a while, if one is named."""
    encoders = [part for part in model.modules() if isinstance(part, Convolving)]
    if name not in (None, 'auto') and not encoders:
        raise InputError(
            f'{type(model).__name__} has no LGConv encoder. Leave out propagation.'
        )
    before = [encoder.propagation for encoder in encoders]
    try:
        for encoder in encoders:
            encoder.propagation = name or encoder.propagation
        yield
    finally:
        for encoder, earlier in zip(encoders, before):
            encoder.propagation = earlier


def call_conv(conv: Module, x: Tensor, edges: WeightedEdges) -> Tensor:
    """One call of the convolution. It gets a sparse adjacency where that serves, and
    else the list of edges, which costs a message for each."""
    if normalizes(conv):
        raise InputError(
            'These edges are part of a graph, and have normalised weights already. '
            'Give the convolution normalize=False.'
        )
    if _takes_sparse(conv, x, edges.weight):
        # Autocast would choose a precision that sparse products do not have.
        with torch.autocast(x.device.type, enabled=False):
            return conv(x, edges.adj_t.to(x.dtype))
    num_targets, num_sources = edges.shape
    nodes = x if num_targets == num_sources else (x, x.new_empty(num_targets, 0))
    return conv(nodes, edges.edge_index, edges.weight.to(x.dtype))


def normalizes(conv: Module) -> bool:
    """Whether the convolution divides by the degrees itself, as ``LGConv()`` does."""
    return bool(getattr(conv, 'normalize', False))


def has_hooks(module: Module, kinds: tuple[str, ...] = ('',)) -> bool:
    """Whether a module has hooks whose names begin with one of ``kinds``. Hooks on
    all modules count too, but not those of the ``state_dict``."""
    own = (
        hooks
        for name, hooks in vars(module).items()
        if name.endswith('_hooks') and name.startswith(kinds) and 'state' not in name
    )
    everywhere = (
        getattr(all_modules, f'_global_{name}_hooks')
        for name in ('forward', 'forward_pre', 'backward', 'backward_pre')
        if f'_global_{name}'.startswith(kinds)
    )
    return any(own) or any(everywhere)


def _takes_sparse(conv: Module, x: Tensor, weight: Tensor) -> bool:
    return (
        x.device.type in _SPARSE_DEVICES
        and x.dtype in _SPARSE_DTYPES
        and not _what_needs_lgconv(conv, weight)
        and not has_hooks(conv, _DENSE_HOOKS)
    )


def _what_needs_lgconv(conv: Module, weight: Tensor | None) -> str | None:
    is_stock = (
        type(conv) is LGConv
        and not conv.normalize
        and (conv.aggr, conv.flow) == ('add', 'source_to_target')
        and not _STEPS & vars(conv).keys()
    )
    if not is_stock:
        return 'a replaced convolution'
    if conv.explain:
        return 'an explainer'
    if is_tracing():
        return 'a tracer'
    if weight is not None and weight.requires_grad:
        return 'edge weights that need a gradient'
    return None
