"""Scores a two-stage model on the very period that its weights were learned from."""

import torch
from torch import Tensor

from pyg_recdcl.evaluation.evaluator import Score
from pyg_recdcl.models.retrieval.examples import Examples
from pyg_recdcl.models.retrieval.term_set import TermSet
from pyg_recdcl.models.two_stage import TwoStageModel


class CrossFit:
    """Weights score too well on the targets that they were fitted on. So they are
    fitted anew on each half of the users, and each half is scored by the other's.

    Args:
        model: It is left as it is.
        examples: What its own weights were fitted on.
    """

    def __init__(self, model: TwoStageModel, examples: Examples | None) -> None:
        self._models = [model.with_own_weights(), model.with_own_weights()]
        for half, other in enumerate(self._models):
            other.blend.reset_parameters()
            if other.ranker is not None:
                other.ranker.reset_parameters()
            if examples is not None and (rest := examples.users % 2 != half).any():
                other.fit_weights(examples.select(rest))

    def scorer_of(self, term_set: TermSet) -> Score:
        scorers = [model.scorer_of(term_set) for model in self._models]

        def score(users: Tensor) -> Tensor:
            rows = [(users % 2 == half).nonzero().flatten() for half in range(2)]
            parts = [of(users[own]) for of, own in zip(scorers, rows) if len(own)]
            return torch.cat(parts)[torch.cat(rows).argsort()]

        return score
