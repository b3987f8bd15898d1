"""The weights of the terms, and their fit by Newton's method."""

from collections.abc import Mapping, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.retrieval.examples import NUM_BEST, Examples, priority_sample
from pyg_recdcl.models.retrieval.term_set import UserTerms
from pyg_recdcl.models.signals.history import NUM_USER_FEATURES
from pyg_recdcl.models.sizing import MAX_SOFTMAX_USERS, MIN_TOP_USERS
from pyg_recdcl.ops.devices import as_float64, block_size

# The strength of the prior: so many users move a weight halfway from it.
_PRIOR_STRENGTH, _GATE_PRIOR_STRENGTH = 5.0, 80.0
_FIXED_STRENGTH = 1e9  # No data moves a weight under this prior.
_TOP_ITEMS, _SAMPLED_ITEMS = 60, 96
_MOST_LOG_COUNT = 3.0  # A random item stands for many, but few of those score high.
_USERS_FOR_GAINS = 1000
_MAX_ITERATIONS, _MAX_HALVINGS = 12, 10
# Stop after a step whose expected gain for each user is smaller than this.
_TOLERANCE = 3e-3
_USERS_AT_ONCE = 128


class Blend(torch.nn.Module):
    r"""Gives each user a weight for each term: a constant, plus a linear function of
    the user's activity. Both depend on the user alone, so the blend of inner products
    is one inner product.

    Args:
        priors: Each term's weight before any is learned.
        least_weights: Lower bounds on the weights of some terms.
    """

    weight: Tensor
    mean: Tensor
    spread: Tensor

    def __init__(
        self, priors: Mapping[str, float], least_weights: Mapping[str, float]
    ) -> None:
        super().__init__()
        self.priors, self._least = dict(priors), dict(least_weights)
        self.register_buffer('weight', torch.empty(len(priors), 1 + NUM_USER_FEATURES))
        self.register_buffer('mean', torch.empty(NUM_USER_FEATURES))
        self.register_buffer('spread', torch.empty(NUM_USER_FEATURES))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        self.weight.copy_(self._prior())
        self.mean.zero_()
        self.spread.fill_(1)

    def forward(self, user_terms: UserTerms) -> Tensor:
        """Each user's weights, ``[users, terms]``."""
        return self._gates(user_terms.history.features) @ self.weight.T

    def scores(self, examples: Examples, weight: Tensor | None = None) -> Tensor:
        """The scores of the examples' items, under ``weight`` or the learned one."""
        weight = self.weight if weight is None else weight
        own = self._gates(examples.context) @ weight.T
        return (own.unsqueeze(1) @ examples.features.mT).squeeze(1)

    def fit(self, examples: Examples, refit_top: bool = False) -> None:
        """``refit_top`` adds a second fit on the top of each list alone, which is
        all that a recommendation shows."""
        everyone, examples = examples, _sampled(examples, MAX_SOFTMAX_USERS)
        context = examples.context[:, :NUM_USER_FEATURES]
        self.mean.copy_(context.mean(0))
        self.spread.copy_(context.std(0, correction=0).clamp(min=0.05))
        self.weight.copy_(self._fit_weight(examples, {}))
        if refit_top:
            scores = (self.scores(everyone) + everyone.log_count)[:, :NUM_BEST]
            top = everyone.select_items(
                scores.topk(min(_TOP_ITEMS, scores.size(1))).indices
            )
            has_hits = top.hits.any(1)
            if has_hits.sum() >= MIN_TOP_USERS:
                examples = top.select(has_hits)
                self.weight.copy_(self._fit_weight(examples, {}))
        learned = dict(zip(self.priors, self.weight[:, 0].tolist()))
        if low := {t: w for t, w in self._least.items() if learned[t] < w}:
            self.weight.copy_(self._fit_weight(examples, low))

    def gains(
        self, examples: Examples, groups: Mapping[str, Sequence[str]]
    ) -> dict[str, float]:
        """The drop in :meth:`Examples.quality` when one group of terms is left out
        and all other weights are fitted again."""
        few = _sampled(examples, _USERS_FOR_GAINS)

        def quality_without(terms: Sequence[str]) -> float:
            weight = self._fit_weight(few, dict.fromkeys(terms, 0.0))
            return examples.quality(self.scores(examples, weight))

        whole = quality_without([])
        return {name: whole - quality_without(terms) for name, terms in groups.items()}

    def _fit_weight(self, examples: Examples, fixed: Mapping[str, float]) -> Tensor:
        """The best weights, where some terms' are ``fixed`` at given values."""
        prior, start = self._prior().to(self.weight), self.weight.clone()
        strength = torch.full_like(prior, _GATE_PRIOR_STRENGTH)
        strength[:, 0] = _PRIOR_STRENGTH
        for row, term in enumerate(self.priors):
            if term in fixed:
                prior[row, 0], strength[row] = fixed[term], _FIXED_STRENGTH
                start[row] = prior[row]
        return fit_softmax(
            examples, self._gates(examples.context), prior, strength, start
        )

    def _prior(self) -> Tensor:
        constants = torch.tensor(list(self.priors.values())).unsqueeze(1)
        return F.pad(constants, (0, NUM_USER_FEATURES))

    def _gates(self, context: Tensor) -> Tensor:
        """For each user: 1, and the standardised features of their activity."""
        activity = (context[:, :NUM_USER_FEATURES] - self.mean) / self.spread
        return F.pad(activity.clamp(-2.5, 2.5), (1, 0), value=1.0)


def _sampled(examples: Examples, most_users: int) -> Examples:
    """A row's best items come first, so their places stand in for their scores. The
    sample is then the same from whichever weights a fit starts."""
    rows = examples.rows_of_subsample(most_users)
    log_count, hits = examples.log_count[rows], examples.hits[rows]
    places = torch.arange(hits.size(1), device=hits.device).clamp(max=NUM_BEST)
    logits = log_count.clamp(max=_MOST_LOG_COUNT) - (places + 10.0).log()
    kept, counts = priority_sample(logits, hits, _SAMPLED_ITEMS)
    return examples.select_items(kept, rows).counted(counts)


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
