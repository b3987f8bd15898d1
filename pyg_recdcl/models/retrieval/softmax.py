"""A linear model under a softmax over each user's items, by Newton's method."""

import torch
from torch import Tensor

from pyg_recdcl.models.retrieval.examples import Examples

_MAX_ITERATIONS, _TOLERANCE = 12, 1e-4  # The tolerance is a loss for each user.
_USERS_AT_ONCE = 128


def fit_softmax(
    examples: Examples, gates: Tensor, prior: Tensor, pull: Tensor, start: Tensor
) -> Tensor:
    r"""Returns the :math:`W` that minimises the cross-entropy of the targets under the
    scores :math:`x^\top W g`, plus a pull towards a prior. The loss is convex, so the
    result does not depend on luck, and features that are nearly alike do no harm.

    Args:
        examples: The features :math:`x`, and the targets.
        gates: :math:`g` for each user. Its first column is 1.
        prior: :math:`W` where the examples say nothing, ``[features, gates]``.
        pull: For each weight, how strongly it is held there, in users' worth.
        start: Where to begin.
    """
    x, targets = examples.features, examples.target_weights
    targets = targets / targets.sum(1).mean().clamp(min=1e-12)
    sample = x[:: max(1, len(x) // 200)]
    spread = sample.var(1, correction=0).mean(0).clamp(min=1e-4)
    ridge = (pull * spread.unsqueeze(1)).flatten().cpu().double()
    mass, at_targets = targets.sum(1), (targets.unsqueeze(1) @ x).squeeze(1)

    def loss_of(weights: Tensor) -> tuple[float, Tensor]:
        own = gates @ weights.T
        logits = (own.unsqueeze(1) @ x.mT).squeeze(1).add_(examples.log_count)
        normaliser = logits.logsumexp(1)
        fit = (mass * normaliser - (own * at_targets).sum(1)).cpu().double().sum()
        away = (weights - prior).flatten().cpu().double()
        return float(fit + ridge @ away.square() / 2), logits.sub_(
            normaliser[:, None]
        ).exp_()

    weights = start
    loss, odds = loss_of(weights)
    for _ in range(_MAX_ITERATIONS):
        mean, covariance = _moments(x, odds)
        slope = (mass.unsqueeze(1) * mean - at_targets).T @ gates
        squares = (gates.unsqueeze(2) * gates.unsqueeze(1)).flatten(1) * mass.unsqueeze(
            1
        )
        curvature = (covariance.flatten(1).T @ squares).view(
            *[len(prior)] * 2, *[gates.size(1)] * 2
        )
        curvature = curvature.permute(0, 2, 1, 3).reshape(len(ridge), -1).cpu().double()
        slope = (
            slope.flatten().cpu().double() + ridge * (weights - prior).flatten().cpu()
        )
        step = torch.linalg.solve(curvature + ridge.diag(), slope)
        expected_gain = float(step @ slope) / 2
        step = step.view_as(weights).float().to(weights.device)
        for _ in range(10):
            trial, odds = loss_of(weights - step)
            if trial < loss:
                break
            step /= 2
        else:
            break
        weights, loss = weights - step, trial
        if expected_gain < 30 * _TOLERANCE * len(
            x
        ):  # The next step would gain far less.
            break
    return weights


def _moments(x: Tensor, odds: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the covariance of each user's features, under the odds."""
    means, covariances = [], []
    for rows, shares in zip(x.split(_USERS_AT_ONCE), odds.split(_USERS_AT_ONCE)):
        mean = shares.unsqueeze(1) @ rows
        centred = (rows - mean).mul_(shares.sqrt().unsqueeze(2))
        means.append(mean.squeeze(1))
        covariances.append(centred.mT @ centred)
    return torch.cat(means), torch.cat(covariances)
