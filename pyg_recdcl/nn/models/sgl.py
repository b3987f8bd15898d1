from collections.abc import Iterator

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses.baselines import InfoNCELoss
from pyg_recdcl.nn.models.lightgcn import LightGCN
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec
from pyg_recdcl.ops.loss_sums import summed_logsumexp


class SGL(LightGCN):
    r"""`Self-supervised graph learning <https://arxiv.org/abs/2010.10783>`_: LightGCN
    with a contrast between two thinned views of the graph, drawn each epoch. Each
    node of the batch is contrasted with all nodes of its type. BPR and the contrast
    are summed over the batch, not averaged.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 64)
        num_layers: The number of graph convolutions. (default: 3)
        penalty: As in :class:`LightGCN`. (default: 1e-5)
        contrast_weight: The weight of the contrast. (default: 0.05)
        temperature: The temperature of the contrastive loss. (default: 0.5)
        dropout: The share of edges or nodes that a view drops. (default: 0.1)
        augmentation: ``'ed'`` drops edges, ``'nd'`` nodes, and ``'rw'`` other edges
            in each layer. (default: ``'ed'``)
        propagation: As in :class:`LightGCNEncoder`. (default: ``'auto'``)
    """

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        num_layers: int = 3,
        penalty: float = 1e-5,
        contrast_weight: float = 0.05,
        temperature: float = 0.5,
        dropout: float = 0.1,
        augmentation: str = 'ed',
        *,
        propagation: str = 'auto',
    ) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers, penalty)
        self.propagation = propagation
        refuse_unknown([augmentation], ['ed', 'nd', 'rw'], 'augmentation')
        self.contrast_weight = contrast_weight
        self.dropout = dropout
        self.augmentation = augmentation
        self.contrast = InfoNCELoss(temperature)
        self.views: list[list[InteractionGraph]] = []
        self._viewed: InteractionGraph | None = None
        self._pairs_viewed = 0

    def draw_views(self, graph: InteractionGraph) -> None:
        r"""Draws two views, each a thinned graph for each layer."""
        draws = self.num_layers if self.augmentation == 'rw' else 1
        self.views = [
            ([self._thin(graph) for _ in range(draws)] * self.num_layers)[
                : self.num_layers
            ]
            for _ in range(2)
        ]
        self._viewed, self._pairs_viewed = graph, 0

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        self.draw_views(graph)
        yield graph.edge_index

    def _catch_up(self, graph: InteractionGraph, pairs: Tensor) -> None:
        if self._viewed is not graph or self._pairs_viewed >= graph.edge_index.size(1):
            self.draw_views(graph)
        self._pairs_viewed += pairs.size(1)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        if self._viewed is not graph:
            self.draw_views(graph)
        terms = super().loss_terms(graph, pairs)
        first, second = (
            self.encoder.split(self._propagate(view)) for view in self.views
        )
        users, items = (self._contrast(*side) for side in zip(first, second, pairs))
        size, penalty = pairs.size(1), terms['loss'] - terms['bpr']
        loss = size * (terms['bpr'] + self.contrast_weight * (users + items)) + penalty
        return {'loss': loss, 'bpr': terms['bpr'], 'contrast': users + items}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        per_node = 3 * batch_size + 4 * self.num_layers * self.embedding_dim
        return 4 * per_node * (self.num_users + self.num_items) + 300 * num_edges

    def _contrast(self, first: Tensor, second: Tensor, nodes: Tensor) -> Tensor:
        """:class:`InfoNCELoss` against all nodes, once for each distinct anchor."""
        distinct, counts = nodes.unique(return_counts=True)
        shares = counts.to(first.dtype) / len(nodes)
        with torch.autocast(first.device.type, enabled=False):
            anchors = F.normalize(first.index_select(0, distinct))
            anchors = anchors / self.contrast.temperature
            candidates = F.normalize(second)
            own = (anchors * candidates.index_select(0, distinct)).sum(1)
            return summed_logsumexp(anchors, candidates, shares) - own @ shares

    def _propagate(self, view: list[InteractionGraph]) -> Tensor:
        layer: Tensor = self.encoder.weight
        out = layer
        for graph in view:
            layer = self.encoder.convolve(layer, graph)
            out = out + layer
        return out / (len(view) + 1)

    def _thin(self, graph: InteractionGraph) -> InteractionGraph:
        def survivors(count: int, kept: int) -> Tensor:
            return torch.randperm(count, device=self.device) < kept

        if self.augmentation == 'nd':
            users, items = (
                survivors(count, count - int(self.dropout * count))
                for count in (self.num_users, self.num_items)
            )
            keep = users[graph.edge_index[0]] & items[graph.edge_index[1]]
        else:
            count = graph.edge_index.size(1)
            keep = survivors(count, int((1 - self.dropout) * count))
        weight = None if graph.edge_weight is None else graph.edge_weight[keep]
        return InteractionGraph(
            graph.edge_index[:, keep], self.num_users, self.num_items, weight
        )


SPECS = [
    ModelSpec('sgl-ed', SGL, PAPER_L2, {'augmentation': 'ed'}),
    ModelSpec('sgl-nd', SGL, PAPER_L2, {'augmentation': 'nd'}),
    ModelSpec('sgl-rw', SGL, PAPER_L2, {'augmentation': 'rw'}),
]
