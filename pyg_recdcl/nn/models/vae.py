"""Variational autoencoders over a user's row of items."""

from abc import abstractmethod
from collections.abc import Iterator

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.nn.models.shared import StepDetector, xavier_linears
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.dense import Linear, widen
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.ops.sparse_product import sparse_product

# The code behind the paper's figures samples with this deviation, not with 1.
_NOISE = 0.01


class Autoencoder(RankingModel):
    r"""A model whose batches are users: it reads only the users of its pairs, and an
    epoch has one pair for each user."""

    @abstractmethod
    def reconstruct(self, rows: Tensor) -> Tensor:
        r"""Returns the items' logits for dense rows, at the mean of the latent."""

    def reset_parameters(self) -> None:
        r"""Resets all learnable parameters and all training state."""
        xavier_linears(self)
        for module in self.modules():
            if isinstance(module, torch.nn.LayerNorm):
                module.reset_parameters()
        for buffer in self.buffers():
            buffer.zero_()

    @property
    def dtype(self) -> torch.dtype:
        return next(self.parameters()).dtype

    def typed(self, rows: SparseRows) -> SparseRows:
        return rows.with_values(rows.value.to(self.dtype))

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        rows = graph.user_items
        users = rows.counts.nonzero().flatten()
        yield torch.stack([users, rows.col[rows.ptr[users]]])

    def scorer(self, graph: InteractionGraph) -> Scorer:
        return _AutoencoderScorer(graph, self)

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 4 * 8 * min(batch_size, self.num_users) * self.num_items


class _AutoencoderScorer(Scorer):
    def __init__(self, graph: InteractionGraph, model: Autoencoder) -> None:
        self.graph = graph
        self.model = model

    def __call__(self, users: Tensor) -> Tensor:
        return self.score_histories(self.graph.user_items.select(users))

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self.model.reconstruct(self.model.typed(histories).to_dense())


class InputLayer(Linear):
    """A linear layer that also takes sparse rows, at the cost of their entries."""

    def forward(self, x: Tensor | SparseRows) -> Tensor:
        if isinstance(x, Tensor):
            return super().forward(x)
        return sparse_product(x, self.weight.T) + self.bias


def unit_rows(rows: SparseRows) -> SparseRows:
    # Through dense rows, since entries that share a place add up.
    norms = rows.to_dense().norm(dim=1).clamp(min=1e-12)
    return rows.with_values(rows.value / norms[rows.row])


def drop_entries(rows: SparseRows, dropout: float) -> SparseRows:
    return rows.with_values(F.dropout(rows.value, dropout))


def sample_latent(mean: Tensor, log_variance: Tensor) -> Tensor:
    return mean + _NOISE * torch.randn_like(mean) * (log_variance / 2).exp()


def multinomial_loss(logits: Tensor, rows: SparseRows) -> Tensor:
    """The mean over users of the negative log-likelihood of their items."""
    log_odds = widen(logits).log_softmax(1)[rows.row, rows.col]
    return -(log_odds * rows.value).sum() / rows.num_rows


class MultVAE(Autoencoder):
    r"""`Mult-VAE <https://arxiv.org/abs/1802.05814>`_, with one hidden layer on each
    side. The weight of the KL term rises by 1/200,000 a step, up to 0.2.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of the hidden layers, and of the latent's mean and
            variance together. (default: 64)
        dropout: The share of a user's items dropped from the input. (default: 0.5)
    """

    steps: Tensor

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        dropout: float = 0.5,
    ) -> None:
        super().__init__(num_users, num_items)
        self.dropout = dropout
        latent = max(1, embedding_dim // 2)
        self.encoder = torch.nn.Sequential(
            InputLayer(num_items, embedding_dim),
            torch.nn.Tanh(),
            Linear(embedding_dim, 2 * latent),
        )
        self.decoder = torch.nn.Sequential(
            Linear(latent, embedding_dim),
            torch.nn.Tanh(),
            Linear(embedding_dim, num_items),
        )
        self.register_buffer('steps', torch.zeros((), dtype=torch.long))
        self._steps = StepDetector()
        xavier_linears(self)

    def reconstruct(self, rows: Tensor) -> Tensor:
        return self.decoder(
            self.encoder(F.normalize(rows.to(self.dtype))).chunk(2, dim=1)[0]
        )

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        rows = self.typed(graph.user_items.select(pairs[0]))
        inputs = drop_entries(unit_rows(rows), self.dropout * self.training)
        mean, log_variance = widen(self.encoder(inputs)).chunk(2, dim=1)
        nll = multinomial_loss(self.decoder(sample_latent(mean, log_variance)), rows)
        kl = (mean.square() + log_variance.exp() - 1 - log_variance).sum(1).mean() / 2
        weight = ((self.steps + 1) / 200_000).clamp(max=0.2)
        return {'loss': nll + weight * kl, 'nll': nll, 'kl': kl}

    def after_step(self) -> None:
        self.steps += 1
        self._steps.reset()

    def _catch_up(self, graph: InteractionGraph, pairs: Tensor) -> None:
        if (
            stepped := self._steps.has_stepped(self.decoder.get_parameter('0.bias'))
        ) is not None:
            self.steps += stepped


SPECS = [ModelSpec('mult-vae', MultVAE, PAPER_L2)]
