"""RecDCL written directly, to be measured against.

It propagates the whole graph at each step, forms the F×F matrices, and uses torch's
default Adam. It wastes nothing beyond that: the adjacency is built once, each side is
projected once, and only the batch's rows of the history are touched.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch_geometric.nn import LightGCN


class PlainHead(nn.Module):
    def __init__(self, num_nodes: int, width: int) -> None:
        super().__init__()
        self.projector = nn.Sequential(
            nn.Linear(width, width, bias=False),
            nn.BatchNorm1d(width),
            nn.ReLU(),
            nn.Linear(width, width, bias=False),
            nn.BatchNorm1d(width),
            nn.ReLU(),
            nn.Linear(width, width, bias=False),
            nn.BatchNorm1d(width, affine=False),
        )
        self.predictor = nn.Linear(width, width)
        self.register_buffer('history', torch.randn(num_nodes, width))

    def forward(self, emb: Tensor, nodes: Tensor) -> Tensor:
        """``nodes`` is ``[2, B]``, users above items, and ``emb`` their rows."""
        user_z, item_z = (self.projector(F.normalize(side)) for side in emb)
        c = user_z.T @ item_z / len(user_z)
        redundancy = c.square().sum() - c.diag().square().sum()
        uibt = ((1 - c.diag()).square().sum() + 0.01 * redundancy) / len(c)
        uuii = sum((z.T @ z + 1e-7).pow(4).mean().log() for z in (user_z, item_z)) / 2
        target = 0.1 * self.history[nodes] + 0.9 * emb.detach()
        self.history[nodes] = emb.detach()
        bcl = -F.cosine_similarity(self.predictor(emb), target.flip(0), dim=2).mean()
        return uibt + 0.2 * uuii + 5 * bcl


class Plain(nn.Module):
    def __init__(self, edge_index: Tensor, shape: tuple[int, int], width: int) -> None:
        super().__init__()
        self.register_buffer('offset', torch.tensor([[0], [shape[0]]]))
        edges = edge_index + self.offset
        self.register_buffer('edges', torch.cat([edges, edges.flip(0)], dim=1))
        self.head = PlainHead(sum(shape), width)
        self.build_encoder(sum(shape), width)

    def build_encoder(self, size: int, width: int) -> None:
        self.table = nn.Parameter(nn.init.xavier_normal_(torch.empty(size, width)))
        weight = self.edges[0].bincount(minlength=size)[self.edges].prod(0).rsqrt()
        with torch.sparse.check_sparse_tensor_invariants():
            adj = torch.sparse_coo_tensor(self.edges, weight, (size, size))
            self.register_buffer('adj', adj.coalesce())

    def embed(self) -> Tensor:
        once = torch.sparse.mm(self.adj, self.table)
        return (self.table + once + torch.sparse.mm(self.adj, once)) / 3

    def forward(self, pairs: Tensor) -> Tensor:
        nodes = pairs + self.offset
        return self.head(self.embed()[nodes], nodes)


class Stock(Plain):
    """The same head on PyG's own LightGCN."""

    def build_encoder(self, size: int, width: int) -> None:
        self.lightgcn = LightGCN(size, width, num_layers=2)

    def embed(self) -> Tensor:
        return self.lightgcn.get_embedding(self.edges)
