"""A stored graph, as one that a trained model can score with."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch_geometric.nn import LGConv

from pyg_recdcl.data.edges import RATES, REV_RATES
from pyg_recdcl.data.stored_graph import (
    StoredAdjacency,
    StoredGraph,
    running_sum,
    spread,
)
from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.encoders.conv import has_hooks, normalizes
from pyg_recdcl.ops.sparse import SparseRows

EDGES_AT_ONCE = 1 << 20


class MappedRows:
    """One direction of a stored graph as a matrix of ones, which is read in parts."""

    def __init__(
        self, edges: StoredAdjacency, num_cols: int, device: torch.device
    ) -> None:
        self.edges, self.num_cols, self.device = edges, num_cols, device
        self.degree = edges.ptr.diff().float().to(device)

    def select(self, rows: Tensor) -> SparseRows:
        rows = rows.cpu()
        counts = self.edges.degree(rows)
        owner, step = spread(counts)
        col = self.edges.sources_at(self.edges.ptr[rows][owner] + step)
        return self._ones(running_sum(counts), col)

    def select_chunks(self, rows: Tensor, size: int) -> Iterator[SparseRows]:
        return map(self.select, rows.split(size))

    def blocks(self) -> Iterator[tuple[slice, SparseRows]]:
        """Adjacent rows, a bounded number of edges at a time. A row may have some of
        its entries in one block and some in the next."""
        ptr, sources = self.edges.ptr, self.edges.sources
        for start in range(0, len(sources), EDGES_AT_ONCE):
            end = min(start + EDGES_AT_ONCE, len(sources))
            first, last = self.edges.targets_at(torch.tensor([start, end - 1])).tolist()
            local = ptr[first : last + 2].clamp(start, end) - start
            yield slice(first, last + 1), self._ones(local, sources[start:end].long())

    def _ones(self, ptr: Tensor, col: Tensor) -> SparseRows:
        ones = torch.ones(len(col), device=self.device)
        return SparseRows(ptr.to(self.device), col.to(self.device), ones, self.num_cols)


class MappedGraph:
    """The part of an :class:`InteractionGraph` that scoring by embeddings needs, in
    memory that depends on the numbers of nodes alone."""

    def __init__(self, graph: StoredGraph, device: torch.device) -> None:
        self.device = device
        by_user, by_item = (StoredAdjacency(graph, name) for name in (REV_RATES, RATES))
        self.user_items = MappedRows(by_user, graph.num_items, device)
        self.item_users = MappedRows(by_item, graph.num_users, device)
        self.item_degree = self.item_users.degree

    @torch.no_grad()
    def embed(self, encoder: LightGCNEncoder) -> tuple[Tensor, Tensor]:
        """The encoder's exact output, by Horner's rule. Each layer reads the graph
        once, and at most two layers are held."""
        conv = encoder.conv
        if type(conv) is not LGConv or normalizes(conv) or has_hooks(conv):
            raise UnsupportedError(
                'A StoredGraph is propagated without calling the convolution, so that '
                'cannot be replaced or have hooks. Score sampled batches instead.'
            )
        table = encoder.weight
        *weights, scale = encoder.layer_weights
        out = table if weights else table * scale
        for weight in reversed(weights):
            users, items = encoder.split(out)
            out = table * weight
            to_users, to_items = encoder.split(out)
            _add_messages(to_users, self.user_items, self.item_users, items, scale)
            _add_messages(to_items, self.item_users, self.user_items, users, scale)
            scale = 1.0
        return encoder.split(encoder.group.all_gather(out, encoder.embedding_dim))


def _add_messages(
    out: Tensor, rows: MappedRows, columns: MappedRows, x: Tensor, scale: float
) -> None:
    r"""Adds ``scale`` times :math:`D_{rows}^{-1/2} A D_{columns}^{-1/2} X`."""
    row_norm, col_norm = (part.degree.clamp(min=1).rsqrt() for part in (rows, columns))
    for part, block in rows.blocks():
        sums = block.with_values(col_norm.index_select(0, block.col)).matmul(x)
        out[part].addcmul_(sums, row_norm[part, None].to(sums), value=scale)
