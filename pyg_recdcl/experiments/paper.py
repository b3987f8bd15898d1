"""What Zhang et al. (WWW 2024) report, and their argument for using both kinds of
contrast in a form that can be run."""

from itertools import combinations

import pandas as pd
import torch
import torch.nn.functional as F
from torch import Tensor

# The grids that the paper searches for every model.
GRIDS: dict[str, list] = {
    'embedding_dim': [32, 64, 128, 256, 512, 1024, 2048],
    'batch_size': [128, 256, 512, 1024, 2048, 4096],
}
_TERM_WEIGHTS = {'UIBT': 'uibt_weight', 'UUII': 'alpha', 'BCL': 'beta'}
# The paper's seven combinations of the terms. The last is the whole.
ABLATION = {
    '+'.join(terms): {
        'model': 'recdcl',
        **{weight: 0 for term, weight in _TERM_WEIGHTS.items() if term not in terms},
    }
    for count in (1, 2, 3)
    for terms in combinations(_TERM_WEIGHTS, count)
}
# Recall@20 and NDCG@20 in percent, for each model and each row of the ablation.
_RESULTS = {
    'pop': {'beauty': (3.25, 1.31), 'yelp': (1.58, 0.96)},
    'bpr-mf': {'beauty': (14.12, 6.62), 'yelp': (6.92, 4.29)},
    'neumf': {'beauty': (7.66, 3.46), 'yelp': (6.01, 3.63)},
    'mult-vae': {'beauty': (11.37, 5.46), 'yelp': (9.51, 5.84)},
    'recvae': {'beauty': (12.76, 6.37), 'yelp': (10.70, 6.69)},
    'ngcf': {'beauty': (13.27, 6.28), 'yelp': (7.29, 4.45)},
    'lightgcn': {'beauty': (13.48, 6.25), 'yelp': (8.43, 5.23)},
    'buir': {'beauty': (14.60, 7.29), 'yelp': (8.08, 4.97)},
    'sgl-ed': {'beauty': (13.27, 6.67), 'yelp': (9.94, 6.14)},
    'sgl-nd': {'beauty': (13.08, 6.66), 'yelp': (10.02, 6.24)},
    'sgl-rw': {'beauty': (13.15, 6.62), 'yelp': (9.88, 6.13)},
    'clrec': {'beauty': (15.17, 7.56), 'yelp': (10.95, 6.89)},
    'directau': {'beauty': (15.43, 7.49), 'yelp': (10.97, 6.92)},
    'dcl': {'beauty': (15.59, 7.54), 'yelp': (10.99, 6.96)},
    'recdcl': {'beauty': (15.78, 7.89), 'yelp': (11.59, 7.28)},
    'UIBT': {'beauty': (14.78, 7.47), 'yelp': (9.92, 6.18)},
    'UUII': {'beauty': (1.01, 0.50), 'yelp': (0.06, 0.03)},
    'BCL': {'beauty': (14.90, 7.51), 'yelp': (10.08, 6.36)},
    'UIBT+UUII': {'beauty': (14.88, 7.43), 'yelp': (11.00, 6.85)},
    'UIBT+BCL': {'beauty': (15.64, 7.63), 'yelp': (10.73, 6.78)},
    'UUII+BCL': {'beauty': (15.16, 7.59), 'yelp': (7.65, 4.66)},
    'UIBT+UUII+BCL': {'beauty': (15.78, 7.89), 'yelp': (11.59, 7.28)},
}


def reported(label: str, model: str, dataset: str | None) -> tuple[float, float] | None:
    """The paper's Recall@20 and NDCG@20 as fractions, if it has a row of this label.
    Its Food and Game are other data than ours, so they are left out."""
    is_its_row = model == ('recdcl' if label in ABLATION else label)
    figures = _RESULTS.get(label, {}) if is_its_row else {}
    if dataset not in figures:
        return None
    recall, ndcg = figures[dataset]
    return recall / 100, ndcg / 100


def batch_wise_objective(z: Tensor, other: Tensor) -> Tensor:
    r"""The paper's batch-wise surrogate, :math:`\|I - Z \hat{Z}^\top\|^2`."""
    return (torch.eye(len(z)) - z @ other.T).square().sum()


def feature_wise_objective(z: Tensor, other: Tensor) -> Tensor:
    r"""Barlow Twins with all weights 1, :math:`\|I - Z^\top \hat{Z}\|^2`."""
    return batch_wise_objective(z.T, other.T)


def batch_wise_push(z: Tensor) -> Tensor:
    """The sum of the inner products between different rows."""
    return _off_diagonal(z @ z.mT).sum((-2, -1))


def feature_wise_push(z: Tensor) -> Tensor:
    """The sum of the squared inner products between different columns."""
    return _off_diagonal(z.mT @ z).square().sum((-2, -1))


def two_point_solutions(
    starts: int = 40, steps: int = 400, seed: int = 0
) -> pd.DataFrame:
    r"""Redoes the paper's first figure. Two points on a circle are pushed apart by
    gradient descent, from many random starts, under ``BCL``, ``FCL`` and ``BCL+FCL``.
    Returns where they end, as the columns ``objective``, ``x1``, ``y1``, ``x2``,
    ``y2`` and ``loss``."""
    objectives = {
        'BCL': batch_wise_push,
        'FCL': feature_wise_push,
        'BCL+FCL': lambda z: batch_wise_push(z) + feature_wise_push(z),
    }
    frames = []
    for name, objective in objectives.items():
        generator = torch.Generator().manual_seed(seed)
        points = F.normalize(torch.randn(starts, 2, 2, generator=generator), dim=2)
        for _ in range(steps):
            points.requires_grad_()
            (slope,) = torch.autograd.grad(
                objective(F.normalize(points, dim=2)).sum(), points
            )
            points = F.normalize(points.detach() - 0.05 * slope, dim=2)
        frame = pd.DataFrame(
            points.flatten(1).numpy(), columns=['x1', 'y1', 'x2', 'y2']
        )
        frames.append(frame.assign(objective=name, loss=objective(points).numpy()))
    return pd.concat(frames, ignore_index=True)


def _off_diagonal(square: Tensor) -> Tensor:
    return square * (1 - torch.eye(square.size(-1)))
