"""The learned weights of the terms."""

from collections.abc import Mapping, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.retrieval.examples import NUM_BEST, Examples
from pyg_recdcl.models.retrieval.softmax import fit_softmax
from pyg_recdcl.models.retrieval.term_set import UserTerms
from pyg_recdcl.models.signals.history import NUM_USER_FEATURES

# The strength of the prior: so many users move a weight halfway from it.
_PRIOR_STRENGTH, _GATE_PRIOR_STRENGTH = 5.0, 80.0
_FIXED_STRENGTH = 1e9  # No data moves a weight under this prior.
_TOP_ITEMS = 60
# A fit on the top items alone is mostly noise with fewer users than this.
_LEAST_USERS_FOR_TOP = 300
_USERS_TO_FIT, _USERS_FOR_GAINS = 4000, 1000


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
        everyone, examples = examples, examples.subsample(_USERS_TO_FIT)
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
            if has_hits.sum() >= _LEAST_USERS_FOR_TOP:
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
        few = examples.subsample(_USERS_FOR_GAINS)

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
