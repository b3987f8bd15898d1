"""What Zhang et al. (WWW 2024) report, and their argument for using both kinds of
contrast in a form that can be run. Each model's figures are in its spec."""

import pandas as pd
import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.registry import get_spec

# The grids that the paper searches for every model.
GRIDS: dict[str, list] = {
    'embedding_dim': [32, 64, 128, 256, 512, 1024, 2048],
    'batch_size': [128, 256, 512, 1024, 2048, 4096],
}


def reported(label: str, model: str, dataset: str | None) -> tuple[float, float] | None:
    """The paper's Recall@20 and NDCG@20 as fractions, if it has a row of this label.
    Its Food and Game are other data than ours, so they are left out."""
    figures = get_spec(model, 'paper', or_other=True).reported.get(label, {})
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
