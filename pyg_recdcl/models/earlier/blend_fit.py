"""Fits the weights of a blend on validation pairs, by softmax cross-entropy.

The loss is convex in the weights. A user's targets and best candidates enter its
denominator exactly, and a uniform sample stands for the rest of the catalogue. A second
fit sees only the top of each list, since that is all that a recommendation shows. It is
left out across time: the top of one period's lists is too unlike the next one's.
"""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.models.solved.sampled_lists import BlendSample


def fit_weights(
    sample: BlendSample, prior: Mapping[str, float], least: Mapping[str, float]
) -> dict[str, float]:
    """Returns a weight of at least ``least`` for each term of ``prior``. A weak pull
    towards that settles what few users leave open."""
    scores = torch.stack([sample.scores[term] for term in prior])
    lower = np.array([least[term] for term in prior])
    weights = _fit(
        scores, sample.log_count, sample.is_target, np.array([*prior.values()]), lower
    )

    top = sample.top
    if top is not None and (rows := sample.is_target.gather(1, top).any(1)).any():
        is_target = sample.is_target.gather(1, top)
        scores = scores.gather(2, top.expand(len(scores), -1, -1))[:, rows]
        log_count = sample.log_count.gather(1, top)[rows]
        weights = _fit(scores, log_count, is_target[rows], weights, lower)
    return dict(zip(prior, weights.tolist()))


def _fit(
    scores: Tensor,
    log_count: Tensor,
    is_target: Tensor,
    prior: np.ndarray,
    lower: np.ndarray,
) -> np.ndarray:
    """L-BFGS on weights that are scaled by their terms' spread."""
    scores, num_users = scores.flatten(1), len(log_count)
    spread = scores.std(1).nan_to_num().clamp(min=1e-6).cpu().double().numpy()
    scores = scores / scores.new_tensor(spread).unsqueeze(1)
    at_targets = scores @ (is_target / is_target.sum(1, keepdim=True)).flatten().to(
        scores
    )
    start = prior * spread

    def loss_and_slope(x: np.ndarray) -> tuple[float, np.ndarray]:
        logits = (scores.new_tensor(x) @ scores).view_as(log_count).add_(log_count)
        normaliser = logits.logsumexp(1, keepdim=True)
        expected = scores @ logits.sub_(normaliser).exp_().flatten()
        loss = (
            float(normaliser.cpu().double().sum())
            - x @ at_targets.cpu().double().numpy()
        )
        slope = (expected - at_targets).cpu().double().numpy() + 2 * (x - start)
        return (loss + (x - start) @ (x - start)) / num_users, slope / num_users

    from scipy.optimize import Bounds, minimize  # Serving does without it.

    bounds = Bounds(lower * spread, np.inf)
    found = minimize(
        loss_and_slope,
        start,
        jac=True,
        method='L-BFGS-B',
        bounds=bounds,
        tol=1e-6,
        options={'maxiter': 60},
    )
    return found.x / spread
