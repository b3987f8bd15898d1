"""A linear model under a softmax over each user's items, by Newton's method."""

import torch
from torch import Tensor

from pyg_recdcl.models.retrieval.examples import Examples
from pyg_recdcl.ops.devices import as_float64, block_size

_MAX_ITERATIONS, _MAX_HALVINGS = 12, 10
# Stop after a step whose expected gain for each user is smaller than this.
_TOLERANCE = 3e-3
_USERS_AT_ONCE = 128


def fit_softmax(
    examples: Examples, gates: Tensor, prior: Tensor, strength: Tensor, start: Tensor
) -> Tensor:
    r"""Returns the :math:`W` that minimises the cross-entropy of the targets under the
    scores :math:`x^\top W g`, plus an L2 penalty around a prior. The loss is convex,
    so the result does not depend on the start, and correlated features do no harm.

    Args:
        examples: The features :math:`x`, and the targets.
        gates: :math:`g` for each user. Its first column is 1.
        prior: :math:`W` where the examples say nothing, ``[features, gates]``.
        strength: The strength of each weight's prior, as a number of users.
        start: Where to begin.
    """
    problem, weights = _Problem(examples, gates, prior, strength), start
    loss, probs = problem.loss(weights)
    for _ in range(_MAX_ITERATIONS):
        step, expected_gain = problem.newton_step(weights, probs)
        for _ in range(_MAX_HALVINGS):
            trial, probs = problem.loss(weights - step)
            if trial < loss:
                break
            step /= 2
        else:
            break
        weights, loss = weights - step, trial
        if expected_gain < _TOLERANCE * len(examples):
            break
    return weights


class _Problem:
    """The loss of :func:`fit_softmax`. The average user's targets weigh 1. The penalty
    is scaled by each feature's variance, so that a feature's unit does not matter."""

    def __init__(
        self, examples: Examples, gates: Tensor, prior: Tensor, strength: Tensor
    ) -> None:
        self.x, self.log_count = examples.features, examples.log_count
        self.gates, self.prior = gates, prior
        targets = examples.target_weights
        targets = targets / targets.sum(1).mean().clamp(min=1e-12)
        self.mass = targets.sum(1, keepdim=True)
        self.at_targets = (targets.unsqueeze(1) @ self.x).squeeze(1)
        sample = self.x[:: max(1, len(self.x) // 200)]
        variance = sample.var(1, correction=0).mean(0).clamp(min=1e-4)
        self.ridge = as_float64(strength * variance.unsqueeze(1)).flatten()

    def loss(self, weights: Tensor) -> tuple[float, Tensor]:
        """Returns the loss, and each user's softmax."""
        own = self.gates @ weights.T
        logits = (own.unsqueeze(1) @ self.x.mT).squeeze(1).add_(self.log_count)
        normaliser = logits.logsumexp(1, keepdim=True)
        entropies = self.mass * normaliser - (own * self.at_targets).sum(1, True)
        away = as_float64(weights - self.prior).flatten()
        loss = as_float64(entropies).sum() + self.ridge @ away.square() / 2
        return float(loss), logits.sub_(normaliser).exp_()

    def newton_step(self, weights: Tensor, probs: Tensor) -> tuple[Tensor, float]:
        """The step to subtract from the weights, and its expected gain."""
        gates, (num_features, num_gates) = self.gates, weights.shape
        mean, covariance = _moments(self.x, probs)
        slope = as_float64((self.mass * mean - self.at_targets).T @ gates).flatten()
        slope += self.ridge * as_float64(weights - self.prior).flatten()
        # Each user adds the Kronecker product of their covariance and their gates'.
        squares = (gates.unsqueeze(2) * gates.unsqueeze(1)).flatten(1) * self.mass
        blocks = covariance.flatten(1).T @ squares
        blocks = blocks.view(num_features, num_features, num_gates, num_gates)
        curvature = as_float64(blocks.transpose(1, 2)).reshape(len(slope), -1)
        step = torch.linalg.solve(curvature + self.ridge.diag(), slope)
        gain = float(step @ slope) / 2
        return step.view_as(weights).to(weights.dtype).to(weights.device), gain


def _moments(x: Tensor, probs: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the covariance of each user's features, under the softmax."""
    means, covariances = [], []
    size = block_size(_USERS_AT_ONCE, x.device, x.size(1) * x.size(2))
    for rows, shares in zip(x.split(size), probs.split(size)):
        mean = shares.unsqueeze(1) @ rows
        centred = (rows - mean).mul_(shares.sqrt().unsqueeze(2))
        means.append(mean.squeeze(1))
        covariances.append(centred.mT @ centred)
    return torch.cat(means), torch.cat(covariances)
