import math
from collections.abc import Iterator

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.shared import xavier_linears
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec
from pyg_recdcl.nn.models.vae import (
    Autoencoder,
    InputLayer,
    drop_entries,
    multinomial_loss,
    sample_latent,
    unit_rows,
)
from pyg_recdcl.ops.dense import Linear, linear, widen
from pyg_recdcl.ops.sparse import SparseRows

_ENCODER_PASSES = 3


class RecVAE(Autoencoder):
    r"""`RecVAE <https://arxiv.org/abs/1912.11160>`_. Its prior mixes a standard
    normal, the encoder of the epoch before, and a very wide normal. An epoch is three
    passes that train the encoder and one that trains the decoder. A plain loop, which
    knows no passes, trains both in each step.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of the hidden layers and of the latent. (default: 64)
        dropout: The share of inputs dropped while the encoder trains. (default: 0.5)
        penalty: The weight of the KL term, for each of a user's items.
            (default: 0.005)
    """

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        dropout: float = 0.5,
        penalty: float = 0.005,
    ) -> None:
        super().__init__(num_users, num_items)
        self.dropout = dropout
        self.penalty = penalty
        self.encoder = _Encoder(num_items, embedding_dim)
        self.decoder = Linear(embedding_dim, num_items)
        self.head = _Encoder(num_items, embedding_dim).requires_grad_(False)
        self._resting: str | None = None  # The half that the present pass leaves alone.
        self._pairs_since_prior = 0
        xavier_linears(self)

    def reconstruct(self, rows: Tensor) -> Tensor:
        return self.decoder(self.encoder(F.normalize(rows.to(self.dtype)))[0])

    def warm_start(self, previous: 'RecVAE', graph: InteractionGraph) -> None:
        super().warm_start(previous, graph)
        self.head.load_state_dict(self.encoder.state_dict())

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        (pairs,) = super().epoch_passes(graph)
        try:
            self._resting = 'decoder'
            yield from [pairs] * _ENCODER_PASSES
            self.head.load_state_dict(self.encoder.state_dict())
            self._resting = 'encoder'
            yield pairs
        finally:
            self._resting = None

    def _catch_up(self, graph: InteractionGraph, pairs: Tensor) -> None:
        if self._resting is not None:
            return
        if self._pairs_since_prior >= graph.edge_index.size(1):
            self.head.load_state_dict(self.encoder.state_dict())
            self._pairs_since_prior = 0
        self._pairs_since_prior += pairs.size(1)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        # The resting half gets no gradient, so Adam leaves it and its state alone.
        rows = self.typed(graph.user_items.select(pairs[0]))
        inputs = unit_rows(rows)
        trains_encoder = self._resting != 'encoder'
        dropout = self.dropout * (trains_encoder and self.training)
        with torch.set_grad_enabled(trains_encoder and torch.is_grad_enabled()):
            mean, log_variance = self.encoder(drop_entries(inputs, dropout))
        latent = sample_latent(mean, log_variance)
        decoder = [
            p.detach() if self._resting == 'decoder' else p
            for p in self.decoder.parameters()
        ]
        nll = multinomial_loss(linear(latent, *decoder), rows)

        zero = torch.zeros_like(latent)
        priors = [
            math.log(0.15) + _log_normal(latent, zero, zero),
            math.log(0.75) + _log_normal(latent, *self.head(inputs)),
            math.log(0.10) + _log_normal(latent, zero, zero + 10),
        ]
        gap = _log_normal(latent, mean, log_variance) - torch.stack(priors).logsumexp(0)
        kl = (gap.sum(1) * rows.row_sums()).mean()
        return {'loss': nll + self.penalty * kl, 'nll': nll, 'kl': kl}


class _Encoder(nn.Module):
    def __init__(self, num_items: int, width: int) -> None:
        super().__init__()
        self.linears = nn.ModuleList(
            [InputLayer(num_items, width), *(Linear(width, width) for _ in range(4))]
        )
        self.norms = nn.ModuleList(nn.LayerNorm(width, eps=0.1) for _ in range(5))
        self.mean = Linear(width, width)
        self.log_variance = Linear(width, width)

    def forward(self, x: Tensor | SparseRows) -> tuple[Tensor, Tensor]:
        earlier: Tensor | int = 0
        for layer, norm in zip(self.linears, self.norms):
            x = norm(F.silu(widen(layer(x)) + earlier))
            earlier = earlier + x
        return widen(self.mean(x)), widen(self.log_variance(x))


def _log_normal(x: Tensor, mean: Tensor, log_variance: Tensor) -> Tensor:
    spread = (x - mean).square() / log_variance.exp()
    return -(spread + log_variance + math.log(2 * math.pi)) / 2


SPECS = [ModelSpec('recvae', RecVAE, PAPER_L2)]
