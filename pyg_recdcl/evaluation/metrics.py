"""Recall and NDCG, user by user, as ``torch_geometric.metrics`` defines them."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor


def accuracy(hits: Tensor, num_targets: Tensor, ks: Sequence[int]) -> dict[str, Tensor]:
    """Recall divides by all of a user's targets. NDCG's ideal list has as many hits
    as fit: the lesser of the targets and k.

    Args:
        hits: Whether each place of each user's list is a target, ``[users, places]``.
        num_targets: The number of targets that each user has, at least 1.
        ks: The lengths at which to cut the lists.
    """
    hits = F.pad(hits.double(), (0, max(ks) - hits.size(1)))
    discount = 1 / torch.arange(2, max(ks) + 2, dtype=torch.float64).log2()
    ideal = discount.cumsum(0)
    recall = {f'recall@{k}': hits[:, :k].sum(1) / num_targets for k in ks}
    ndcg = {
        f'ndcg@{k}': hits[:, :k] @ discount[:k] / ideal[num_targets.clamp(max=k) - 1]
        for k in ks
    }
    return recall | ndcg


def with_balance(scores: dict[str, float]) -> dict[str, float]:
    """Adds ``both@20``, the geometric mean of Recall@20 and NDCG@20. Choosing by NDCG
    alone will give up much recall for a last digit."""
    return scores | {'both@20': (scores['recall@20'] * scores['ndcg@20']) ** 0.5}
