import torch
import torch.nn.functional as F
from torch import Tensor


class BPRLoss(torch.nn.Module):
    r"""`Bayesian personalised ranking <https://arxiv.org/abs/1205.2618>`_: the mean
    of :math:`-\log \sigma(\mathbf{u}^\top \mathbf{v}^+ - \mathbf{u}^\top
    \mathbf{v}^-)` over embeddings of shape :math:`(B, F)`."""

    def forward(self, user_emb: Tensor, positive: Tensor, negative: Tensor) -> Tensor:
        return F.softplus((user_emb * (negative - positive)).sum(1)).mean()


def norm_penalty(*embeddings: Tensor) -> Tensor:
    """The sum of Frobenius norms, which are not squared, over the batch size."""
    norms = [torch.linalg.vector_norm(emb) for emb in embeddings]
    return torch.stack(norms).sum() / len(embeddings[0])
