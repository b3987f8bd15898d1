import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.embedding import VectorModel
from pyg_recdcl.nn.models.shared import StepDetector, xavier_linears
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec
from pyg_recdcl.ops.dense import Linear, widen


class BUIR(VectorModel):
    r"""`BUIR <https://arxiv.org/abs/2105.06323>`_. Through a predictor :math:`g`, each
    side of an interaction predicts the other's row in a slowly following copy of the
    table. The score is :math:`g(\mathbf{u})^\top \mathbf{v} + \mathbf{u}^\top
    g(\mathbf{v})`.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 64)
        num_layers: The number of graph convolutions. (default: 0)
        momentum: The share of the copy that a step keeps. (default: 0.995)
        propagation: As in :class:`LightGCNEncoder`. (default: ``'auto'``)
    """

    has_static_step = True

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        num_layers: int = 0,
        momentum: float = 0.995,
        *,
        propagation: str = 'auto',
    ) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers)
        self.momentum = momentum
        self.predictor = Linear(embedding_dim, embedding_dim)
        self.head = LightGCNEncoder(num_users, num_items, embedding_dim, num_layers)
        self.head.requires_grad_(False)
        self.propagation = propagation
        self._steps = StepDetector()
        self.reset_parameters()

    def reset_parameters(self) -> None:
        self.encoder.reset_parameters()
        xavier_linears(self)
        self.head.load_state_dict(self.encoder.state_dict())

    def warm_start(self, previous: 'BUIR', graph: InteractionGraph) -> None:
        super().warm_start(previous, graph)
        self.head.load_state_dict(self.encoder.state_dict())

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        online = torch.cat(self.encoder.embed(graph, *pairs))
        targets = torch.cat(self.head.embed(graph, *pairs)[::-1])
        return {
            'loss': 4
            - 4 * F.cosine_similarity(widen(self.predictor(online)), targets).mean()
        }

    def after_step(self) -> None:
        self.head.weight.lerp_(self.encoder.weight.detach(), 1 - self.momentum)
        self._steps.reset()

    def _catch_up(self, graph: InteractionGraph, pairs: Tensor) -> None:
        if (stepped := self._steps.has_stepped(self.predictor.bias)) is not None:
            share = stepped.to(self.head.weight) * (1 - self.momentum)
            self.head.weight.lerp_(self.encoder.weight.detach(), share)

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        user, item = self.encoder(graph)
        return torch.cat([self.predictor(user), user], 1), torch.cat(
            [item, self.predictor(item)], 1
        )


SPECS = [ModelSpec('buir', BUIR, PAPER_L2)]
