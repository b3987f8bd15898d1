"""The formulas of the metrics, as ``torch_geometric.metrics`` defines them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from pyg_recdcl._metrics import parse_metric


def accuracy(
    hits: Tensor, num_targets: Tensor, ks: Sequence[int], metric: str | None = None
) -> dict[str, Tensor]:
    """Each user's Recall and NDCG.

    Args:
        hits: Whether each place of each user's list is a target, ``[users, places]``.
        num_targets: The number of targets that each user has, at least 1.
        ks: The lengths at which to cut the lists.
        metric: One more metric. For ``both``, its two parts are added.
    """
    wanted = [(name, k) for name in ('recall', 'ndcg') for k in ks]
    if metric is not None:
        name, k = parse_metric(metric)
        parts = {'both': ['recall', 'ndcg'], 'coverage': []}.get(name, [name])
        wanted += [(part, k) for part in parts]
    hits = hits.double()
    return {
        f'{name}@{k}': _per_user(name, k, hits[:, :k], num_targets)
        for name, k in dict.fromkeys(wanted)
    }


def _per_user(name: str, k: int, hits: Tensor, num_targets: Tensor) -> Tensor:
    """Recall divides by all of a user's targets. The ideal list of NDCG and MAP has as
    many hits as fit: the lesser of the targets and k."""
    ranks, places = torch.arange(1, k + 1, dtype=torch.float64), hits.size(1)
    most_hits = num_targets.clamp(max=k)
    match name:
        case 'recall':
            return hits.sum(1) / num_targets
        case 'precision':
            return hits.sum(1) / k
        case 'hit_rate':
            return hits.amax(1)
        case 'mrr':
            return (hits / ranks[:places]).amax(1)
        case 'map':
            return (hits * hits.cumsum(1) / ranks[:places]).sum(1) / most_hits
    discount = 1 / (ranks + 1).log2()
    return hits @ discount[:places] / discount.cumsum(0)[most_hits - 1]


def coverage(top_items: Tensor, num_items: int, metric: str | None) -> dict[str, float]:
    """The share of the items that are in any list, if ``metric`` asks for it."""
    if metric is None or not is_coverage(metric):
        return {}
    listed = top_items[:, : parse_metric(metric)[1]].unique()
    return {metric: int((listed >= 0).sum()) / num_items}


def is_coverage(metric: str | None) -> bool:
    return metric is not None and parse_metric(metric)[0] == 'coverage'


def with_balance(scores: dict[str, float], metric: str = 'both@20') -> dict[str, float]:
    """Adds ``both@20``, the geometric mean of Recall@20 and NDCG@20, and that mean at
    another length if it is the ``metric``. Choosing by NDCG alone will give up much
    recall for a last digit."""
    name, length = parse_metric(metric)
    return scores | {
        f'both@{k}': (scores[f'recall@{k}'] * scores[f'ndcg@{k}']) ** 0.5
        for k in (20, length if name == 'both' else 20)
    }
