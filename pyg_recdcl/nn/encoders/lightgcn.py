import math
from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl._aliases import _ReleasedMembers
from pyg_recdcl.data.edges import check_index
from pyg_recdcl.distributed.sharded import Shardable
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoders.conv import SymmetricLGConv
from pyg_recdcl.nn.graph import GraphCache, InteractionGraph
from pyg_recdcl.nn.sampled_graph import SampledGraph


class LightGCNEncoder(_ReleasedMembers, Shardable):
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

    Attributes:
        sparse: Whether a sampled batch gives the table a sparse gradient, as in
            :class:`torch.nn.Embedding`. (default: :obj:`False`)

    Shapes:
        - **input:** edge indices :math:`(2, |\mathcal{E}|)`, users above items,
          each numbered from 0
        - **output:** user embeddings :math:`(|\mathcal{U}|, F)` and item
          embeddings :math:`(|\mathcal{I}|, F)`
    """

    tables = ('weight',)

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int,
        num_layers: int = 2,
        layer_weights: Sequence[float] | None = None,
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
        self.conv = SymmetricLGConv()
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
        is_new = torch.ones_like(self.weight[:, 0], dtype=torch.bool)
        self.weight.mul_(0.01)
        for table, old, flags in zip(
            self.split(self.weight), previous.split(previous.weight), self.split(is_new)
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
        graph = self._graph_here(edge_index, edge_weight)
        out = self._propagate(graph)
        return self.split(self.group.all_gather(out, self.embedding_dim))

    def _propagate(self, graph: InteractionGraph) -> Tensor:
        """By Horner's rule; the propagator has its innermost step as one matrix."""
        weights = self.layer_weights
        if len(weights) == 1:
            return self.weight * weights[0]
        out = self.conv(self.weight, graph.propagator(weights).first)
        for weight in reversed(weights[:-2]):
            out = self.conv(out, graph.adj).add_(self.weight, alpha=weight)
        return out

    @torch.compiler.disable  # Its shapes depend on the data.
    def embed(
        self,
        edge_index: Tensor | InteractionGraph | SampledGraph,
        users: Tensor,
        items: Tensor,
    ) -> tuple[Tensor, Tensor]:
        r"""Returns the rows of :meth:`forward` for some users and items, and
        computes only what those rows depend on."""
        if users.is_cpu:  # Elsewhere, looking would make each step wait.
            check_index(users, self.num_users, 'users')
            check_index(items, self.num_items, 'items')
        device = self.weight.device
        rows = torch.cat([users.to(device), items.to(device) + self.num_users])
        if isinstance(edge_index, SampledGraph):
            out = edge_index.propagate(self._lookup, rows, self.layer_weights)
        else:
            out = self._graph_here(edge_index).propagator(self.layer_weights)(
                self.weight, rows
            )
        out = self.group.all_gather(out, self.embedding_dim)
        user_emb, item_emb = out.split([users.numel(), items.numel()])
        return user_emb, item_emb

    def _graph_here(
        self, edge_index: Tensor | InteractionGraph, edge_weight: Tensor | None = None
    ) -> InteractionGraph:
        if isinstance(edge_index, Tensor):
            edge_index = edge_index.to(self.weight.device)
        if edge_weight is not None:
            edge_weight = edge_weight.to(self.weight.device)
        return self._graph(edge_index, edge_weight)

    def _lookup(self, rows: Tensor) -> Tensor:
        return F.embedding(rows, self.weight, sparse=self.sparse)

    def __repr__(self) -> str:
        return (
            f'{type(self).__name__}({self.num_users}, {self.num_items}, '
            f'{self.embedding_dim}, num_layers={self.num_layers})'
        )
