"""Fits the weights of a blend on validation pairs, by softmax cross-entropy.

The loss is convex in the weights. A user's targets and best candidates enter its
denominator exactly, and a uniform sample stands for the rest of the catalogue.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from pyg_recdcl.nn.held_out import HeldOut
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.selection import top_k

_MAX_USERS = 6000
_MAX_TARGETS, _BEST, _UNIFORM = 32, 200, 150
_SCORES_AT_ONCE = 4_000_000


@dataclass
class BlendSample:
    """For each user, a row of items, and each signal's scores of them.

    Attributes:
        scores: ``[signals, users, items]``.
        log_count: The logarithm of the number of items that each stands for.
        target_share: For each target, 1 over the user's number of them.
    """

    scores: Tensor
    log_count: Tensor
    target_share: Tensor


def fit_blend_weights(
    scorers: Mapping[str, Scorer], start: Mapping[str, float], held_out: HeldOut
) -> dict[str, float]:
    """Returns a weight for each scorer. ``start`` decides the best candidates."""
    weights = torch.tensor(
        [start[name] for name in scorers], device=held_out.users.device
    )
    users = held_out.users[held_out.targets.counts[held_out.users] > 0]
    if not len(users):
        return dict(start)
    sample = draw_sample(
        lambda users: [scorer(users) for scorer in scorers.values()],
        weights,
        replace(held_out, users=users[:: math.ceil(len(users) / _MAX_USERS)]),
    )
    return dict(zip(scorers, fit_weights(sample, weights)[0].tolist()))


@torch.no_grad()
def draw_sample(
    score: Callable[[Tensor], list[Tensor]], weights: Tensor, held_out: HeldOut
) -> BlendSample:
    """``score`` gives each signal's scores of all items for some users. The best
    candidates are those under ``weights``."""
    num_items = held_out.targets.num_cols
    users = held_out.users[held_out.targets.counts[held_out.users] > 0]
    generator, parts = torch.Generator().manual_seed(0), []
    for chunk in users.split(max(16, _SCORES_AT_ONCE // num_items)):
        signals = score(chunk)
        total = torch.zeros_like(signals[0])
        for weight, signal in zip(weights.tolist(), signals):
            total.add_(signal, alpha=weight)
        items, log_count, is_target = _choose_items(total, chunk, held_out, generator)
        scores = torch.stack([signal.gather(1, items) for signal in signals])
        parts.append((scores, log_count, is_target / is_target.sum(1, keepdim=True)))
    return BlendSample(*(torch.cat(pieces, dim=-2) for pieces in zip(*parts)))


def fit_weights(sample: BlendSample, prior: Tensor) -> tuple[Tensor, float]:
    """Returns the weights, and the mean log-likelihood of a target under them. A weak
    pull towards ``prior`` settles what few users leave open."""
    scores = sample.scores.flatten(1)
    spread = scores.std(1).nan_to_num().clamp(min=1e-6)
    at_targets = scores @ sample.target_share.flatten() / len(sample.log_count)
    pull = 1 / len(sample.log_count)

    def loss_at(standardised: np.ndarray) -> tuple[float, np.ndarray]:
        weights = torch.from_numpy(standardised).to(spread) / spread
        logits = (weights @ scores).view_as(sample.log_count).add_(sample.log_count)
        normaliser = logits.logsumexp(1, keepdim=True)
        expected = scores @ logits.sub_(normaliser).exp_().flatten() / len(logits)
        offset = (weights - prior) * spread
        loss = (
            normaliser.cpu().double().mean()
            - float(weights @ at_targets)
            + pull * float(offset @ offset)
        )
        slope = (expected - at_targets) / spread + 2 * pull * offset
        return float(loss), slope.cpu().double().numpy()

    start = (prior * spread).cpu().double().numpy()
    best = minimize(
        loss_at, start, jac=True, method='L-BFGS-B', tol=1e-6, options={'maxiter': 60}
    )
    return torch.from_numpy(best.x).to(spread) / spread, -float(best.fun)


def _choose_items(
    total: Tensor, users: Tensor, held_out: HeldOut, generator: torch.Generator
) -> tuple[Tensor, Tensor, Tensor]:
    num_items = total.size(1)
    excluded, targets = held_out.excluded.select(users), held_out.targets.select(users)
    place = (
        torch.arange(targets.num_entries, device=users.device)
        - targets.ptr[targets.row]
    )
    stride = (targets.counts[targets.row] - 1) // _MAX_TARGETS + 1
    is_kept = place % stride == 0
    total[excluded.row, excluded.col] = -torch.inf
    total[targets.row[is_kept], targets.col[is_kept]] = torch.inf
    values, best = top_k(total, min(_MAX_TARGETS + _BEST, num_items))

    drawn = torch.randint(
        num_items, (len(users), _UNIFORM), generator=generator, device='cpu'
    ).to(users.device)
    is_left = total.scatter_(1, best, -torch.inf).gather(1, drawn) > -torch.inf
    log_count = torch.cat(
        [
            torch.where(values > -torch.inf, 0, -torch.inf),
            torch.where(is_left, math.log(num_items / _UNIFORM), -torch.inf),
        ],
        dim=1,
    )
    is_target = torch.cat([values == torch.inf, torch.zeros_like(is_left)], dim=1)
    return torch.cat([best, drawn], dim=1), log_count, is_target
