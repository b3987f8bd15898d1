import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch_geometric.nn import LGConv

from pyg_recdcl.data.edges import check_index
from pyg_recdcl.distributed.sharded import Shardable
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoders.conv import Convolving, call_conv, has_hooks, normalizes
from pyg_recdcl.nn.encoders.layer_sum import LayerSum
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.graph_cache import GraphCache
from pyg_recdcl.nn.sampled_graph import SampledGraph
from pyg_recdcl.ops.dense import is_tracing
from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.sparse_product import linear_map, sparse_product


class LightGCNEncoder(Shardable, Convolving):
    r"""The encoder of `"LightGCN: Simplifying and Powering Graph Convolution Network
    for Recommendation" <https://arxiv.org/abs/2002.02126>`_, on a bipartite graph:

    .. math::
        \mathbf{E} = \sum_{l=0}^{L} w_l \, \mathbf{\hat{A}}^l \mathbf{E}_0,
        \qquad \mathbf{\hat{A}} = \mathbf{D}^{-1/2} \mathbf{A} \mathbf{D}^{-1/2}

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding.
        num_layers: :math:`L`. With 0 this is matrix factorisation. (default: 2)
        layer_weights: :math:`w_0, \ldots, w_L`. (default: their mean)
        propagation: How the layers are computed; see :attr:`propagation`.
            (default: ``'auto'``)

    Attributes:
        conv: The :class:`~torch_geometric.nn.conv.LGConv` of every layer.
        sparse: Whether a sampled batch gives the table a sparse gradient, as in
            :class:`torch.nn.Embedding`. (default: :obj:`False`)

    Shapes:
        - **input:** edge indices :math:`(2, |\mathcal{E}|)`, users above items,
          each numbered from 0
        - **output:** user embeddings :math:`(|\mathcal{U}|, F)` and item
          embeddings :math:`(|\mathcal{I}|, F)`
    """

    tables = ('weight',)
    propagations = (*Convolving.propagations, 'dense')

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int,
        num_layers: int = 2,
        layer_weights: Sequence[float] | None = None,
        *,
        propagation: str = 'auto',
    ) -> None:
        super().__init__(embedding_dim)
        if min(num_users, num_items, embedding_dim) < 1 or num_layers < 0:
            raise InputError(
                'num_users, num_items and embedding_dim must be at least 1 and '
                f'num_layers at least 0, not {num_users}, {num_items}, '
                f'{embedding_dim} and {num_layers}.'
            )
        if layer_weights is None:
            layer_weights = [1 / (num_layers + 1)] * (num_layers + 1)
        if len(layer_weights) != num_layers + 1:
            raise InputError(
                f'layer_weights needs {num_layers + 1} values, one for each layer '
                f'and one for the input, but has {len(layer_weights)}.'
            )
        self.num_users = num_users
        self.num_items = num_items
        self.sparse = False
        self.num_layers = num_layers
        self.layer_weights = tuple(map(float, layer_weights))
        self.weight = torch.nn.Parameter(
            torch.empty(num_users + num_items, embedding_dim)
        )
        self.conv = LGConv(normalize=False)
        self.propagation = propagation
        self._graph = GraphCache(num_users, num_items)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        r"""Draws the user table and the item table, each by Xavier's rule."""
        for table in self.split(self.weight.detach()):
            std = math.sqrt(2 / (len(table) + self.embedding_dim))
            table.normal_(std=std)

    @torch.no_grad()
    def warm_start(self, previous: Any, graph: InteractionGraph) -> None:
        r"""Copies the rows of an encoder of fewer nodes. A new node starts from its
        neighbours, and from a little noise in case those are new too."""
        self._start_from(previous.split(previous.weight), graph)

    @torch.no_grad()
    def _restart_rows(self, kept: tuple[int, int], graph: InteractionGraph) -> None:
        r"""Treats all but the first ``kept`` users and items as new."""
        tables = [rows[:n].clone() for rows, n in zip(self.split(self.weight), kept)]
        self.reset_parameters()
        self._start_from(tables, graph)

    def _start_from(self, tables: Sequence[Tensor], graph: InteractionGraph) -> None:
        is_new = torch.ones_like(self.weight[:, 0], dtype=torch.bool)
        self.weight.mul_(0.01)
        for table, old, flags in zip(
            self.split(self.weight), tables, self.split(is_new)
        ):
            table[: len(old)] = old
            flags[: len(old)] = False
        new = is_new.nonzero().flatten()
        if new.numel():
            neighbors, noise = graph.adj.select(new), self.weight[new]
            for _ in range(2):  # The second round reaches a new user's new items.
                self.weight[new] = noise + neighbors.matmul(self.weight)

    def split(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        r"""Parts a row for each node into the users' and the items'."""
        return rows[: self.num_users], rows[self.num_users :]

    @torch.compiler.disable
    def forward(
        self, edge_index: Tensor | InteractionGraph, edge_weight: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        r"""Returns the embeddings of all users and of all items."""
        graph = self._graph(self.weight.device, edge_index, edge_weight)
        way = self._way(self.conv, self.weight, graph.edge_weight)
        if way != 'lgconv' and not self.num_layers:
            out = self.weight * self.layer_weights[0]
        elif way == 'fused':
            out = self._fused_sum(graph)
        elif way != 'lgconv':
            out = LayerSum.of(graph, self.layer_weights).whole(self.conv, self.weight)
        else:
            x: Tensor = self.weight
            out = x * self.layer_weights[0]
            for weight in self.layer_weights[1:]:
                x = self.convolve(x, graph)
                out = out.add(x, alpha=weight)
        return self.split(self.group.all_gather(out, self.embedding_dim))

    def convolve(self, x: Tensor, graph: InteractionGraph) -> Tensor:
        r"""Returns one layer, :math:`\mathbf{\hat{A}} \mathbf{X}`, of a row for each
        user and then for each item."""
        way = self._way(self.conv, x, graph.edge_weight)
        if way == 'fused':
            return sparse_product(graph.adj, x, graph.adj, MemoryPool())
        if way != 'lgconv':  # The adjacency is symmetric, so it is its own transpose.
            product = partial(call_conv, self.conv, edges=graph.messages)
            return linear_map(x, product, product)
        edges, mask = graph.messages, getattr(self.conv, '_edge_mask', None)
        if normalizes(self.conv):
            return self.conv(x, edges.edge_index, graph.weights.repeat(2).to(x.dtype))
        if mask is not None and len(mask) == graph.edge_index.size(1):
            # An explainer's mask has one value for both directions of an interaction.
            halves = zip(edges.edge_index.chunk(2, dim=1), edges.weight.chunk(2))
            to_items, to_users = (self.conv(x, *half) for half in halves)
            return to_items + to_users
        return call_conv(self.conv, x, edges)

    @torch.compiler.disable  # Its shapes depend on the data.
    def embed(
        self,
        edge_index: Tensor | InteractionGraph | SampledGraph,
        users: Tensor,
        items: Tensor,
    ) -> tuple[Tensor, Tensor]:
        r"""Returns the rows of :meth:`forward` for some users and items, which is
        much quicker than computing all of them."""
        # Off the CPU, looking at the indices would make each step wait.
        if users.is_cpu and not is_tracing():
            check_index(users, self.num_users, 'users')
            check_index(items, self.num_items, 'items')
        device = self.weight.device
        users, items = users.to(device), items.to(device)
        if isinstance(edge_index, SampledGraph):
            out = self._sampled_sum(edge_index, users, items)
        else:
            graph = self._graph(device, edge_index)
            way = self._way(self.conv, self.weight, graph.edge_weight)
            if way == 'lgconv' or has_hooks(self):
                user_emb, item_emb = self(graph)
                return user_emb.index_select(0, users), item_emb.index_select(0, items)
            out = self._rows(graph, torch.cat([users, items + self.num_users]), way)
        out = self.group.all_gather(out, self.embedding_dim)
        user_emb, item_emb = out.split([users.numel(), items.numel()])
        return user_emb, item_emb

    def table_rows(self, graph: InteractionGraph, rows: Tensor) -> Tensor:
        r"""Returns rows of the table itself, which has the users and then the items."""
        if self.weight.is_cpu:  # The kernel's gradient need not be as large as it.
            return graph.propagator([1.0])(self.weight, rows)
        return self.weight.index_select(0, rows)

    def _rows(self, graph: InteractionGraph, rows: Tensor, way: str) -> Tensor:
        if way == 'fused':
            return graph.propagator(self.layer_weights)(self.weight, rows)
        if not self.num_layers:
            return self.table_rows(graph, rows) * self.layer_weights[0]
        layers = LayerSum.of(graph, self.layer_weights)
        if way == 'dense' or (
            self.propagation == 'auto' and layers.prefers_dense(self.weight, len(rows))
        ):
            return layers.dense_rows(self.conv, self.weight, rows)
        return layers.sparse_rows(self.conv, self.weight, rows)

    def _fused_sum(self, graph: InteractionGraph) -> Tensor:
        """By Horner's rule; the propagator has its innermost step as one matrix."""
        weights = self.layer_weights
        first = graph.propagator(weights).first
        out = sparse_product(first, self.weight, first, MemoryPool())
        for weight in reversed(weights[:-2]):
            out = self.convolve(out, graph).add_(self.weight, alpha=weight)
        return out

    def _sampled_sum(self, graph: SampledGraph, users: Tensor, items: Tensor) -> Tensor:
        """Each layer is computed only for the nodes that later layers need."""
        if getattr(self.conv, 'explain', False):
            raise InputError('An explainer needs the whole graph, not a sampled batch.')
        if self.propagation == 'dense':
            raise InputError(
                "propagation='dense' needs the whole graph, not a sampled batch. "
                "Choose 'auto'."
            )
        rows, seeds, layers = graph.layers(users, items, self.num_layers)
        x = F.embedding(rows, self.weight, sparse=self.sparse)
        out = x.index_select(0, seeds) * self.layer_weights[0]
        for layer, weight in zip(layers, self.layer_weights[1:]):
            if self.propagation in ('fused', 'sparse'):
                x = self._convolve(self.conv, x, layer.edges, None)
            else:
                x = call_conv(self.conv, x, layer.edges)
            out = out.add(x.index_select(0, layer.seeds), alpha=weight)
        return out

    def __repr__(self) -> str:
        return (
            f'{type(self).__name__}({self.num_users}, {self.num_items}, '
            f'{self.embedding_dim}, num_layers={self.num_layers})'
        )
