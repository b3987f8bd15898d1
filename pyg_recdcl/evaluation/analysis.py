"""Accuracy by groups of users and items, and what embeddings look like."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
import torch.nn.functional as F
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import contains
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation.evaluator import Evaluator
from pyg_recdcl.nn.losses.baselines import alignment, uniformity
from pyg_recdcl.nn.models import RankingModel


def ranking_metrics(
    model: RankingModel, data: HeteroData, ks: Sequence[int] = (10, 20, 50)
) -> pd.DataFrame:
    r"""Returns a row for each k with precision, hit rate, MRR, MAP, coverage and
    average popularity, as :mod:`torch_geometric.metrics` computes them, over the
    users who have held-out pairs in ``data``."""
    from torch_geometric import metrics  # With torchmetrics, it takes a second.

    evaluator = Evaluator(data, ks, device=model.device)
    top, num_items = evaluator.top_items(model), model.num_items
    top = torch.nn.functional.pad(top, (0, max(ks) - top.size(1)), value=-1)
    labels = evaluator.targets.clone()
    labels[0] = torch.searchsorted(evaluator.users, labels[0])
    popularity = evaluator.edge_index[1].bincount(minlength=num_items).float().cpu()

    rows = {}
    for k in ks:
        # PyG could take the padding -1 for another user's hit; no one has num_items.
        padded = top[:, :k].where(top[:, :k] >= 0, num_items), labels
        listed = top[:, :k][top[:, :k] >= 0].unsqueeze(1), labels[:, :0]
        wanted = {
            'precision': (metrics.LinkPredPrecision(k), padded),
            'hit_rate': (metrics.LinkPredHitRatio(k), padded),
            'mrr': (metrics.LinkPredMRR(k), padded),
            'map': (metrics.LinkPredMAP(k), padded),
            'coverage': (metrics.LinkPredCoverage(1, num_items), listed),
            'average_popularity': (
                metrics.LinkPredAveragePopularity(1, popularity),
                listed,
            ),
        }
        for metric, arguments in wanted.values():
            metric.update(*arguments)
        rows[k] = {
            name: float(metric.compute()) for name, (metric, _) in wanted.items()
        }
    return pd.DataFrame(rows).T.rename_axis('k')


def accuracy_by_activity(
    model: RankingModel, data: HeteroData, k: int = 20, groups: int = 5
) -> pd.DataFrame:
    r"""Returns Recall and NDCG for up to ``groups`` equally large groups of users,
    by their number of training interactions."""
    evaluator = Evaluator(data, [k], device=model.device)
    degree = evaluator.edge_index[0].bincount(minlength=model.num_users).cpu()
    scores = pd.DataFrame({n: v.numpy() for n, v in evaluator.per_user(model).items()})
    return grouped_by_degree(scores, degree[evaluator.users].numpy(), groups, 'users')


def accuracy_by_popularity(
    model: RankingModel, data: HeteroData, k: int = 20, groups: int = 5
) -> pd.DataFrame:
    r"""Returns the share of held-out pairs that are in their user's top k, for up to
    ``groups`` equally large groups of pairs, by the item's training interactions."""
    evaluator = Evaluator(data, [k], device=model.device)
    top = evaluator.top_items(model)
    listed = torch.stack(
        [evaluator.users.repeat_interleave(top.size(1)), top.flatten()]
    )
    found = pd.DataFrame({f'recall@{k}': contains(listed, evaluator.targets).numpy()})
    degree = evaluator.edge_index[1].bincount(minlength=model.num_items).cpu()
    return grouped_by_degree(
        found, degree[evaluator.targets[1]].numpy(), groups, 'pairs'
    )


def recall_by_item_group(
    evaluator: Evaluator, top_items: Tensor, k: int = 20, by_user: bool = False
) -> dict[str, dict[str, float]]:
    """The share of held-out pairs that are in their user's top k, for ``cold`` items,
    which have no training pair, the most ``popular`` fifth of the others, and the
    ``rare`` rest. With ``by_user``, all users weigh the same, as they do in Recall. The
    groups then have a ``share``, by which they average to that Recall."""
    users = evaluator.users.repeat_interleave(top_items[:, :k].size(1))
    targets = evaluator.targets[:, torch.isin(evaluator.targets[0], evaluator.users)]
    is_hit = contains(torch.stack([users, top_items[:, :k].flatten()]), targets)
    degree = evaluator.edge_index[1].bincount(minlength=evaluator.shape[1]).cpu()
    most_of_rare = np.quantile(degree[degree > 0].numpy(), 0.8)
    degree = degree[targets[1]]
    group = (degree > 0).long() + (degree > most_of_rare)
    pairs = group.bincount(minlength=3)
    pairs[0] += evaluator.num_targets.sum() - len(group)  # Those that cannot be ranked.
    weight, total = torch.ones(len(group)).double(), int(pairs.sum())
    if by_user:
        owner = torch.searchsorted(evaluator.users, targets[0])
        weight, total = weight / evaluator.num_targets[owner], len(evaluator.users)
    sizes = group.bincount(weight, minlength=3)
    sizes[0] = total - sizes[1:].sum()
    hits = group.bincount(weight * is_hit, minlength=3)
    return {
        name: {'pairs': int(pairs[n]), f'recall@{k}': float(hits[n] / sizes[n])}
        | ({'share': float(sizes[n] / total)} if by_user else {})
        for n, name in enumerate(['cold', 'rare', 'popular'])
        if pairs[n]
    }


def grouped_by_degree(
    scores: pd.DataFrame, degree: np.ndarray, groups: int, unit: str
) -> pd.DataFrame:
    cuts = np.quantile(degree, np.linspace(0, 1, groups + 1)[1:-1], method='lower')
    group = np.searchsorted(cuts, degree)
    spans = pd.Series(degree).groupby(group).agg(['min', 'max', 'size'])
    spans.columns = ['from_degree', 'to_degree', unit]
    return spans.join(scores.groupby(group).mean()).reset_index(drop=True)


@torch.no_grad()
def embedding_entropy(emb: Tensor, ks: Sequence[int] | None = None) -> pd.DataFrame:
    r"""Returns the paper's mean entropy, in nats, of k of each row's absolute values
    taken as a distribution; lower is sharper. ``each_sample`` takes each row's own k
    largest, and ``mean_sample`` the k features that are largest on average.

    Args:
        emb: Embeddings, ``[n, F]``.
        ks: The numbers of values to take. (default: F / 2 and F, as in the paper)
    """
    sizes, width = emb.abs(), emb.size(1)
    ks = ks or (max(1, width // 2), width)
    if not 1 <= min(ks) <= max(ks) <= width:
        raise InputError(f'Each k must lie between 1 and {width}, not {list(ks)}.')

    def entropy(values: Tensor) -> float:
        return float(torch.special.entr(F.normalize(values, p=1)).sum(1).mean())

    rows = {
        k: {
            'each_sample': entropy(sizes.topk(k).values),
            'mean_sample': entropy(sizes[:, sizes.mean(0).topk(k).indices]),
        }
        for k in ks
    }
    return pd.DataFrame(rows).T.rename_axis('k')


@torch.no_grad()
def alignment_and_uniformity(
    user_emb: Tensor, item_emb: Tensor, pairs: Tensor, sample_size: int = 4096
) -> pd.DataFrame:
    r"""Returns one row of Wang and Isola's two measures, as DirectAU uses them; lower
    is better. They are taken over a fixed sample of ``pairs``, ``[2, n]``."""
    user, item = _sample(user_emb, item_emb, pairs, sample_size)
    measures = {
        'alignment': alignment(user, item),
        'user_uniformity': uniformity(user),
        'item_uniformity': uniformity(item),
    }
    return pd.DataFrame([{name: float(value) for name, value in measures.items()}])


@torch.no_grad()
def cross_correlation(
    user_emb: Tensor, item_emb: Tensor, pairs: Tensor, sample_size: int = 16384
) -> pd.DataFrame:
    r"""Returns the correlation of each user feature (rows) with each item feature
    (columns), over a fixed sample of ``pairs``, ``[2, n]``."""
    sides = _sample(user_emb, item_emb, pairs, sample_size)
    user, item = (F.normalize(side - side.mean(0), dim=0) for side in sides)
    return pd.DataFrame((user.T @ item).cpu().numpy())


def _sample(
    user_emb: Tensor, item_emb: Tensor, pairs: Tensor, size: int
) -> tuple[Tensor, Tensor]:
    order = torch.randperm(pairs.size(1), generator=torch.Generator().manual_seed(0))
    users, items = pairs[:, order[:size].sort().values]
    return user_emb[users], item_emb[items]
