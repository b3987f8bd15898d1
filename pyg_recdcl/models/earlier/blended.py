"""Our default and our hybrid, where the data has more than pairs."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import torch
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.models.earlier.blend import LinearBlendScorer
from pyg_recdcl.models.earlier.blend_fit import fit_weights
from pyg_recdcl.models.earlier.signals.base import Signal
from pyg_recdcl.models.registry import declared
from pyg_recdcl.models.solved.ials import IALS
from pyg_recdcl.models.solved.sampled_lists import BlendSample, draw_sample
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.held_out import HeldOut, SignalReport
from pyg_recdcl.nn.models.base import Edges, RankingModel
from pyg_recdcl.nn.models.inductive import InductiveRecDCL
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.nn.scorers.blend import BlendScorer
from pyg_recdcl.nn.scorers.similarity import ItemSimilarity


def signal_classes(names: str) -> list[type[Signal]]:
    """The signals that a text such as ``'ials,trend'`` names."""
    known = {
        signal.name: signal for signal in declared('SIGNALS', 'models.earlier.signals')
    }
    wanted = list(dict.fromkeys(name.strip() for name in names.split(',')))
    refuse_unknown(wanted, list(known), 'signal')
    return [known[name] for name in wanted]


def _arguments_of(signal: type[Signal], settings: Mapping[str, Any]) -> dict[str, Any]:
    names = inspect.signature(signal).parameters
    return {name: value for name, value in settings.items() if name in names}


class BlendedModel(RankingModel):
    r"""A weighted sum of signals, whose weights are fitted on validation data. A
    half-life is in the unit of the graph's times; without one, nothing fades.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        signals: Their names, with commas between them.
        linear: Whether the scores are to be one inner product. A user's own purchases
            may then be a signal, but are not in the vectors. (default: :obj:`True`)
        embedding_dim: As in :class:`IALS`, like the next four.
        half_life: The age at which a pair counts half in iALS and EASE.
        trend_half_life: The same for an item's recent buyers.
        repeat_half_life: The same for a user's own purchases.
        neighbors: The number of weights that each item keeps. (default: 300)
        history_half_life: As in :class:`InductiveRecDCL`, like the feature sizes.
        **encoder_settings: Its further arguments.
    """

    has_solved_base = True
    reads_only_pairs = True
    reads_features = True
    loss_class = InductiveRecDCL

    def __init__(
        self,
        num_users: int,
        num_items: int,
        signals: str = 'ials,popularity',
        linear: bool = True,
        embedding_dim: int = 512,
        regularization: float = 40.0,
        confidence: float = 10.0,
        frequency_power: float = 0.0,
        activity_power: float = 0.0,
        half_life: float | None = None,
        trend_half_life: float | None = None,
        repeat_half_life: float | None = None,
        neighbors: int = 300,
        history_half_life: float | None = None,
        num_features: int = 0,
        in_channels: int = 0,
        **encoder_settings: Any,
    ) -> None:
        settings = dict(locals())  # Each signal takes those that it has arguments for.
        super().__init__(num_users, num_items)
        self.linear = linear
        built = [s(**_arguments_of(s, settings)) for s in signal_classes(signals)]
        self.signals: Any = torch.nn.ModuleDict({s.name: s for s in built})
        self.register_blend_weights(
            **{term: w for s in built for term, w in s.terms.items()}
        )
        self.training_only = [
            f'{path}.{name}'
            for path, module in self.named_modules()
            if any(module is signal.learner for signal in built)
            for name in module.training_only
        ]
        if not self.training_only:
            self.max_epochs = 0

    def reset_parameters(self) -> None:
        r"""Resets all learnable parameters and all training state."""
        for module in self.modules():
            if module is not self and isinstance(module, IALS | InductiveRecDCL):
                module.reset_parameters()
        self.blend_weights = self._first_blend_weights

    @torch.no_grad()
    def prepare(self, graph: InteractionGraph) -> None:
        for signal in self._kept().values():
            signal.solve(graph)

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        if (learner := self._learner()) is not None:
            yield from learner.epoch_passes(graph)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        if (learner := self._learner()) is None:
            return super().loss_terms(graph, pairs)
        return learner.loss_terms(graph, pairs)

    @torch.no_grad()
    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.blend_weights = previous.blend_weights
        for name, signal in self._kept().items():
            signal.warm_start(previous.signals[name], graph)

    @torch.no_grad()
    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.blend_weights = previous.blend_weights
        for name, signal in self._kept().items():
            signal.update_rows(previous.signals[name], graph, changes)

    @torch.no_grad()
    def fit_blend(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        with self.evaluating():
            if self.blend_weights == self._first_blend_weights:
                for signal in self.signals.values():
                    signal.fit(graph, held_out)
            self.fit_terms(self.term_scorers(graph), held_out)

    def fit_terms(self, scorers: Mapping[str, Scorer], held_out: HeldOut) -> None:
        if self.blend_weights == self._first_blend_weights:  # For better candidates.
            self.blend_weights = self._fitted(scorers, self._sample(scorers, held_out))
        self.blend_weights = self._fitted(scorers, self._sample(scorers, held_out))

    @torch.no_grad()
    def review_blend(
        self,
        graph: InteractionGraph,
        held_out: HeldOut,
        validate: Callable[[Scorer], float],
    ) -> dict[str, SignalReport]:
        """Takes out one signal after the other, refits the rest, and leaves it out if
        validation is no worse. The first stays, as do those that rank new items."""
        scorers, kept, gains = self.term_scorers(graph), self._kept(), {}
        score = validate(BlendScorer(scorers, self.blend_weights))
        sample = self._sample(scorers, held_out)
        for name, signal in reversed(kept.items()):
            others = {
                term: s for term, s in scorers.items() if term not in signal.terms
            }
            weights = self._fitted(others, sample)
            without = validate(BlendScorer(others, weights)) if others else 0.0
            gains[name] = score - without
            if (
                without >= score
                and signal.least_weight <= 0
                and name != next(iter(kept))
            ):
                self.blend_weights, scorers, score = weights, others, without
        return {
            name: SignalReport(
                kept=name in self._kept(),
                gain=gains[name],
                weights={term: self.blend_weights[term] for term in signal.terms},
            )
            for name, signal in kept.items()
        }

    def base_scorer(self, graph: InteractionGraph) -> Scorer:
        r"""Scores by the signals that are solved, without the encoder."""
        scorers = self.term_scorers(graph)
        solved = {term: s for term, s in scorers.items() if term != 'encoder'}
        return BlendScorer(solved or scorers, self.blend_weights)

    def term_scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        return {
            term: scorer
            for signal in self._kept().values()
            for term, scorer in signal.scorers(graph).items()
        }

    def scorer(self, graph: InteractionGraph) -> Scorer:
        blend = LinearBlendScorer if self.linear else BlendScorer
        scorers = self.term_scorers(graph)
        compared_by = next((t for t in ('ials', 'encoder') if t in scorers), None)
        has_features = graph.item_inputs.has_any
        scorer = blend(
            scorers, self.blend_weights, compared_by if has_features else None
        )
        if has_features:
            behaviour = scorers['ials'].similar_items if 'ials' in scorers else None
            scorer.compare_items = ItemSimilarity(graph, behaviour)
        weighers = {signal: signal.weigher(graph) for signal in self._kept().values()}
        scorer.weighers = {t: weigh for s, weigh in weighers.items() for t in s.terms}
        return scorer

    def get_embedding(
        self,
        edge_index: Edges,
        edge_weight: Tensor | None = None,
        *,
        edge_type: EdgeType | None = None,
    ) -> tuple[Tensor, Tensor]:
        r"""Returns the vectors of all users and of all items."""
        return self.vectors(self.graph(edge_index, edge_weight, edge_type))

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        scorer = self.scorer(graph)
        return scorer.embed_users(), scorer.item_vectors()

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return sum(
            s.working_bytes(num_edges, batch_size) for s in self.signals.values()
        )

    def _kept(self) -> dict[str, Signal]:
        """A signal without weight is neither solved nor asked."""
        weights = self.blend_weights
        return {
            name: signal
            for place, (name, signal) in enumerate(self.signals.items())
            if not place or any(weights[term] for term in signal.terms)
        }

    def _learner(self) -> RankingModel | None:
        return next((s.learner for s in self._kept().values() if s.learner), None)

    def _sample(
        self, scorers: Mapping[str, Scorer], held_out: HeldOut
    ) -> BlendSample | None:
        return draw_sample(scorers, self.blend_weights, held_out)

    def _fitted(
        self, scorers: Mapping[str, Scorer], sample: BlendSample | None
    ) -> dict[str, float]:
        """Weights for some of the terms, and 0 for the others."""
        if sample is None or not scorers:
            return self.blend_weights
        least = {t: s.least_weight for s in self.signals.values() for t in s.terms}
        prior = {term: self._first_blend_weights[term] for term in scorers}
        return dict.fromkeys(least, 0.0) | fit_weights(sample, prior, least)
