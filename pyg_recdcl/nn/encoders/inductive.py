import torch
from torch import Tensor

from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoders.conv import BipartiteLGConv
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.sparse import SparseRows

_INITIAL_STD = 0.03
_HALF_TRUSTED_DEGREE = 10


class InductiveEncoder(torch.nn.Module):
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
    """

    def __init__(
        self,
        num_items: int,
        embedding_dim: int,
        num_features: int,
        in_channels: int,
        dropout: float,
    ) -> None:
        super().__init__()
        self.dropout = dropout
        self.item_table, self.feature_table, self.x_table = (
            torch.nn.Parameter(torch.empty(rows, embedding_dim))
            for rows in (num_items, num_features, in_channels)
        )
        self.conv = BipartiteLGConv()
        self.reset_parameters()

    def reset_parameters(self) -> None:
        for table in self.parameters():
            torch.nn.init.normal_(table, std=_INITIAL_STD)

    def embed_items(self, graph: InteractionGraph) -> Tensor:
        inputs, degree = graph.item_inputs, graph.item_users.counts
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
        if wanted[0] and inputs.matrix is not None:
            emb = emb + self.conv(self.feature_table, inputs.matrix, inputs.transposed)
        if wanted[1] and inputs.x is not None:
            emb = emb + linear(inputs.x.to(emb.dtype), self.x_table.T)
        return emb

    def embed_users(self, histories: SparseRows, item_emb: Tensor) -> Tensor:
        return self.conv(item_emb, histories)
