import torch
from torch import Tensor
from torch_geometric.nn import LGConv

from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoders.conv import Convolving
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.weighted_edges import WeightedEdges
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.memory import MemoryPool

_INITIAL_STD = 0.03
_HALF_TRUSTED_DEGREE = 10


class InductiveEncoder(Convolving):
    r"""Two steps of :class:`~torch_geometric.nn.conv.LGConv`: from features to items,
    and from items to users. With :math:`d_i` an item's degree,

    .. math::
        \mathbf{v}_i = \sum_f w_{if} \mathbf{e}_f + \mathbf{W} \mathbf{x}_i
        + \sqrt{\frac{d_i}{d_i + 10}} \, \mathbf{e}_i, \qquad
        \mathbf{u} = \sum_i w_{ui} \mathbf{v}_i

    so an item without interactions has only its features, and no user has a row.

    Args:
        num_items: The number of items.
        embedding_dim: The size of an embedding.
        num_features: The number of ``feature`` nodes.
        in_channels: The size of the items' ``x``.
        dropout: The share of items that lose their own row in a training step.
        propagation: As in :class:`LightGCNEncoder`. (default: ``'auto'``)

    Attributes:
        feature_conv: The convolution from features to items.
        conv: The convolution from items to users.
    """

    def __init__(
        self,
        num_items: int,
        embedding_dim: int,
        num_features: int,
        in_channels: int,
        dropout: float,
        propagation: str = 'auto',
    ) -> None:
        super().__init__()
        self.dropout = dropout
        self.item_table, self.feature_table, self.x_table = (
            torch.nn.Parameter(torch.empty(rows, embedding_dim))
            for rows in (num_items, num_features, in_channels)
        )
        self.feature_conv, self.conv = LGConv(normalize=False), LGConv(normalize=False)
        self.feature_conv.explain = False  # An explainer's mask is of the interactions.
        self.propagation = propagation
        self._pool = MemoryPool()
        self.reset_parameters()

    def reset_parameters(self) -> None:
        for table in self.parameters():
            torch.nn.init.normal_(table, std=_INITIAL_STD)

    def embed_items(self, graph: InteractionGraph) -> Tensor:
        inputs, degree = graph.item_inputs, graph.item_counts
        found = inputs.shape[1], 0 if inputs.x is None else inputs.x.size(1)
        wanted = len(self.feature_table), len(self.x_table)
        if any(size and size != there for size, there in zip(wanted, found)):
            raise InputError(
                f'The model has {wanted[0]} features and {wanted[1]} input channels, '
                f'but the graph has {found[0]} and {found[1]}. Pass the HeteroData '
                "with its edges from items to 'feature' nodes, and its items' x."
            )
        trust = (degree / (degree + _HALF_TRUSTED_DEGREE)).sqrt()
        if self.training and self.dropout and any(wanted):
            trust = trust * (torch.rand_like(trust) >= self.dropout)
        emb = self.item_table * trust.unsqueeze(1)
        if wanted[0] and inputs.messages is not None:
            emb = emb + self._convolve(
                self.feature_conv, self.feature_table, inputs.messages, self._pool
            )
        if wanted[1] and inputs.x is not None:
            emb = emb + linear(inputs.x.to(emb.dtype), self.x_table.T)
        return emb

    def embed_users(self, histories: WeightedEdges, item_emb: Tensor) -> Tensor:
        return self._convolve(self.conv, item_emb, histories, self._pool)
