"""What a fit asks of a model that learns its weights from held-out periods."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypedDict

import torch
from torch import Tensor

from pyg_recdcl.models.ranking.scorer import SimpleList
from pyg_recdcl.models.retrieval.blend import Blend
from pyg_recdcl.models.retrieval.examples import Examples
from pyg_recdcl.models.retrieval.term_set import TermSet
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.calibrated import CalibratedModel, HeldOut
from pyg_recdcl.nn.scorers import Scorer


class SignalReport(TypedDict):
    """``gain`` is what validation loses without a signal, once the rest is refitted."""

    kept: bool
    gain: float
    weights: dict[str, float]


class PeriodModel(CalibratedModel):
    """Its signals are functions of the events up to a cut, and their weights are
    learned from the period that follows that cut.

    Attributes:
        simple_list: What may stand in for the model's ranker, if it has one.
        vector_blend: The weights of its vectors, once :meth:`fit_vectors` has any.
    """

    learns_from_periods = True
    simple_list: SimpleList | None
    vector_blend: Blend | None

    @abstractmethod
    def term_set(self, graph: InteractionGraph) -> TermSet:
        """Computes the signals' terms, as of a graph's last event."""

    @abstractmethod
    def scorer_of(self, term_set: TermSet) -> Scorer:
        """Scores those terms with the present weights."""

    @abstractmethod
    def examples(
        self, term_set: TermSet, held_out: HeldOut, num_periods: int = 1
    ) -> Examples | None:
        """Samples the period that follows the terms, as one of ``num_periods``."""

    @abstractmethod
    def learn_weights(
        self, graph: InteractionGraph, held_out: HeldOut
    ) -> Examples | None:
        """Learns all weights from their priors, and returns the examples it used."""

    @abstractmethod
    def fit_weights(
        self, examples: Examples | None, earlier: Examples | None = None
    ) -> Examples | None:
        """Fits the weights on examples, and returns those that it used."""

    @abstractmethod
    def fit_vectors(self, examples: Examples | None) -> None:
        """Fits the weights of the vectors, where those are not the whole model."""

    @abstractmethod
    def vector_scorer_of(self, term_set: TermSet) -> Scorer:
        """Scores by the inner product that :meth:`fit_vectors` has fitted."""

    @abstractmethod
    def reset_weights(self) -> None:
        """Puts the weights back to their priors."""

    @abstractmethod
    def with_own_weights(self) -> Self:
        """Returns a model that shares these signals, and has a copy of the weights."""

    @abstractmethod
    def signal_report(self, examples: Examples) -> dict[str, SignalReport]:
        """Measures what each signal gains on the examples."""

    @property
    @abstractmethod
    def ranker_kind(self) -> str:
        """What orders the candidates: a kind of ranker, or a simple list's name."""


@dataclass(frozen=True)
class Halves:
    """Scores the even users by the first scorer, and the odd ones by the second."""

    scorers: Sequence[Callable[[Tensor], Tensor]]

    def __call__(self, users: Tensor) -> Tensor:
        rows = [(users % 2 == half).nonzero().flatten() for half in range(2)]
        parts = [of(users[own]) for of, own in zip(self.scorers, rows) if len(own)]
        return torch.cat(parts)[torch.cat(rows).argsort()]


class CrossFit:
    """Weights score too well on the targets that they were fitted on. So they are
    fitted anew on each half of the users, and each half is scored by the other's.

    Args:
        model: It is left as it is.
        examples: What its own weights were fitted on.
    """

    def __init__(self, model: PeriodModel, examples: Examples | None) -> None:
        self._models = [model.with_own_weights(), model.with_own_weights()]
        for half, other in enumerate(self._models):
            other.reset_weights()
            if examples is not None and (rest := examples.users % 2 != half).any():
                other.fit_weights(examples.select(rest))

    def scorer_of(self, term_set: TermSet) -> Halves:
        return Halves([model.scorer_of(term_set) for model in self._models])
