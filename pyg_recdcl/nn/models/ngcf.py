import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.nn.encoders.conv import Convolving
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses.baselines import BPRLoss, norm_penalty
from pyg_recdcl.nn.models.embedding import VectorModel
from pyg_recdcl.nn.models.shared import sample_negatives, xavier_linears
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec
from pyg_recdcl.ops.dense import Linear


class NGCF(VectorModel):
    r"""`Neural graph collaborative filtering <https://arxiv.org/abs/1905.08108>`_,
    trained by :class:`BPRLoss`. With :math:`M = \hat{A} E`, a layer gives the
    normalised rows of :math:`\text{LeakyReLU}((E + M) W_1 + (E \odot M) W_2)`. The
    output is all layers side by side.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of each layer. (default: 64)
        num_layers: The number of layers. (default: 3)
        penalty: The weight of the norms of the batch's embeddings. (default: 1e-5)
        dropout: The share of each layer's output that is dropped. (default: 0.1)
        propagation: As in :class:`LightGCNEncoder`. (default: ``'auto'``)
    """

    has_static_step = True

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        num_layers: int = 3,
        penalty: float = 1e-5,
        dropout: float = 0.1,
        *,
        propagation: str = 'auto',
    ) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers)
        # Its layers are not linear, so no matrix holds their sum.
        self.encoder.propagations = Convolving.propagations
        self.propagation = propagation
        self.penalty = penalty
        self.dropout = dropout
        self.bpr = BPRLoss()
        self.sums, self.products = (
            torch.nn.ModuleList(
                Linear(embedding_dim, embedding_dim) for _ in range(num_layers)
            )
            for _ in range(2)
        )
        xavier_linears(self)

    def reset_parameters(self) -> None:
        self.encoder.reset_parameters()
        xavier_linears(self)

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        return self.encoder.split(self._embed(graph, None))

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        items = torch.cat([pairs[1], sample_negatives(graph, pairs[0])])
        embeddings = self._embed(
            graph, torch.cat([pairs[0], items + self.num_users])
        ).chunk(3)
        bpr = self.bpr(*embeddings)
        return {'loss': bpr + self.penalty * norm_penalty(*embeddings), 'bpr': bpr}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 10 * self.num_layers * self.encoder.weight.nbytes

    def _embed(self, graph: InteractionGraph, rows: Tensor | None) -> Tensor:
        def wanted(x: Tensor) -> Tensor:
            # Unlike indexing, index_select adds up gradients in a fixed order.
            return x if rows is None else x.index_select(0, rows)

        x: Tensor = self.encoder.weight
        layers = [wanted(x)]
        for number, (of_sum, of_product) in enumerate(zip(self.sums, self.products), 1):
            message = self.encoder.convolve(x, graph)
            if number == self.num_layers:  # No later layer needs the other rows.
                x, message, rows = wanted(x), wanted(message), None
            mixed = F.leaky_relu(of_sum(x + message) + of_product(x * message), 0.2)
            x = F.normalize(F.dropout(mixed.to(x.dtype), self.dropout, self.training))
            layers.append(wanted(x))
        return torch.cat(layers, dim=1)


SPECS = [ModelSpec('ngcf', NGCF, PAPER_L2)]
