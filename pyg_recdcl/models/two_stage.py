"""Our default and our hybrid. None of this is in the paper but the encoder's loss."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import torch
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.models.ranking.ranker import Ranker
from pyg_recdcl.models.ranking.scorer import RankingScorer
from pyg_recdcl.models.ranking.simple_list import SimpleList
from pyg_recdcl.models.registry import declared
from pyg_recdcl.models.retrieval.blend import Blend
from pyg_recdcl.models.retrieval.evidence import Evidence
from pyg_recdcl.models.retrieval.examples import Examples, draw_examples, joined
from pyg_recdcl.models.retrieval.scorer import RetrievalScorer
from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import NUM_USER_FEATURES
from pyg_recdcl.models.signals.terms import NeighborTerm, OwnItemTerm, Terms
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.held_out import HeldOut, SignalReport
from pyg_recdcl.nn.models.base import Edges, RankingModel
from pyg_recdcl.nn.models.inductive import InductiveRecDCL
from pyg_recdcl.nn.scorers import Scorer

_FIRST_USERS = 600  # Enough for weights that find good candidates.
_USERS_FOR_BLEND, _USERS_FOR_RANKER = 8000, 10_000


class TwoStageModel(RankingModel):
    r"""Signals are functions of the events up to a moment. Stage one blends them into
    a score for every item, and stage two, if there is one, ranks the best of those.
    The weights of both are learned from the period that follows a cut.

    A half-life is in the unit of the graph's times. Without them, nothing fades.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        signals: Their names, with commas between them.
        ranks: Whether there is a stage two.
        gives_vectors: Whether stage one's vectors may be exported.
        embedding_dim: As in :class:`IALS`, like the next four.
        half_life: The age at which a pair counts half in the solvers and the encoder.
        trend_half_life: The middle one of the time scales of an item's buyers.
        repeat_half_life: The middle one of the time scales of a user's own purchases.
        history_half_life: How long before a user's latest event another counts half.
        neighbors: The number of other items that an item keeps weights for.
        num_features: As in :class:`InductiveRecDCL`, like ``in_channels``.
        **encoder_settings: Its further arguments.
    """

    learns_from_periods = True
    has_solved_base = True
    reads_only_pairs = True
    reads_features = True
    loss_class = InductiveRecDCL

    def __init__(
        self,
        num_users: int,
        num_items: int,
        signals: str = 'ials,popularity',
        ranks: bool = False,
        gives_vectors: bool = True,
        embedding_dim: int = 128,
        regularization: float = 40.0,
        confidence: float = 10.0,
        frequency_power: float = 0.0,
        activity_power: float = 0.0,
        half_life: float | None = None,
        trend_half_life: float | None = None,
        repeat_half_life: float | None = None,
        history_half_life: float | None = None,
        neighbors: int = 100,
        num_features: int = 0,
        in_channels: int = 0,
        **encoder_settings: Any,
    ) -> None:
        super().__init__(num_users, num_items)
        self._config = SignalConfig(
            num_users,
            num_items,
            embedding_dim,
            {
                'regularization': regularization,
                'confidence': confidence,
                'frequency_power': frequency_power,
                'activity_power': activity_power,
            },
            {
                'num_features': num_features,
                'in_channels': in_channels,
                **encoder_settings,
            },
            neighbors,
            half_life,
            trend_half_life,
            repeat_half_life,
            history_half_life,
        )
        self._gives_vectors, self._is_warm = gives_vectors, False
        self.signals: Any = torch.nn.ModuleDict(_build_signals(signals, self._config))
        built = self.signals.values()
        self.blend = Blend(
            {term: weight for s in built for term, weight in s.priors.items()},
            {term: weight for s in built for term, weight in s.least_weights.items()},
        )
        self.ranker = self.simple_list = None
        if ranks:
            sizes = sum(len(s.priors) for s in built if s.has_neighbor_terms)
            self.ranker = Ranker(len(self.blend.priors) + NUM_USER_FEATURES + sizes + 2)
            self.simple_list = SimpleList()
        self.training_only = [
            f'signals.{name}.model.head'
            for name, s in self.signals.items()
            if s.learner
        ]
        if not self.training_only:
            self.max_epochs = 0

    # The signals, as of a graph's last event.

    @torch.no_grad()
    def prepare(self, graph: InteractionGraph) -> None:
        if not self._is_warm:
            for signal in self.signals.values():
                signal.solve(graph)

    @torch.no_grad()
    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.take_learned_weights(previous)
        for name, signal in self.signals.items():
            signal.warm_start(previous.signals[name], graph)
        self._is_warm = True

    @torch.no_grad()
    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.take_learned_weights(previous)
        for name, signal in self.signals.items():
            signal.update_rows(previous.signals[name], graph, changes)
        self._is_warm = True

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        if (learner := self._learner()) is not None:
            yield from learner.epoch_passes(graph)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        if (learner := self._learner()) is None:
            return super().loss_terms(graph, pairs)
        return learner.loss_terms(graph, pairs)

    def evidence(self, graph: InteractionGraph) -> Evidence:
        terms: Terms = {}
        with self.evaluating():
            for signal in self.signals.values():
                terms |= signal.terms(graph, terms)
        return Evidence(graph, terms, self._config.history_half_life)

    # The weights, from the period after it.

    def fit_blend(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        self.learn_weights(graph, held_out)

    @torch.no_grad()
    def learn_weights(
        self, graph: InteractionGraph, held_out: HeldOut
    ) -> Examples | None:
        """Starts from the priors, and returns the examples that it learned from."""
        self.blend.reset_parameters()
        for signal in self.signals.values():
            signal.fit(graph, held_out)
        evidence = self.evidence(graph)
        first = draw_examples(evidence, self.blend, held_out, _FIRST_USERS)
        if first is None:
            return None
        self.blend.fit(first)
        return self.relearn_weights(evidence, held_out, None)

    @torch.no_grad()
    def relearn_weights(
        self, evidence: Evidence, held_out: HeldOut, earlier: Examples | None
    ) -> Examples | None:
        """Learns from the period that follows the ``evidence``. Where it has few users,
        as many examples of an ``earlier`` period join theirs."""
        most = _USERS_FOR_BLEND if self.ranker is None else _USERS_FOR_RANKER
        examples = draw_examples(evidence, self.blend, held_out, most)
        if examples is None:
            return None
        if earlier is not None and 2 * len(examples) <= most:
            examples = joined([examples, earlier.at_most(max(len(examples), 1000))])
        # The top of one period's lists is too unlike the next one's to be fitted alone.
        self.blend.fit(examples, self.ranker is None and not self._config.is_dated)
        if self.ranker is not None:
            # A few numbers of an item alone tell the ranker which item it is. It would
            # learn that period's hits by heart, and carry them into the next.
            of_items = list(evidence.item_terms)
            self.ranker.fit(examples, self.blend.scores(examples), of_items)
        return examples

    def signal_report(self, examples: Examples) -> dict[str, SignalReport]:
        groups = {name: list(signal.priors) for name, signal in self.signals.items()}
        gains, weights = self.blend.gains(examples, groups), self.blend_weights
        return {
            name: SignalReport(
                kept=True, gain=gains[name], weights={t: weights[t] for t in terms}
            )
            for name, terms in groups.items()
        }

    def take_learned_weights(self, source: Self) -> None:
        for name in ('blend', 'ranker', 'simple_list'):
            if (part := getattr(self, name)) is not None:
                part.load_state_dict(getattr(source, name).state_dict())
        super().take_learned_weights(source)

    @property  # type: ignore[misc]
    def blend_weights(self) -> dict[str, float]:
        """Each term's weight for a user of usual activity."""
        weights = self.blend.weight[:, 0].tolist()
        return {term: round(w, 6) for term, w in zip(self.blend.priors, weights)}

    @blend_weights.setter
    def blend_weights(self, values: Mapping[str, float]) -> None:
        for row, (term, present) in enumerate(self.blend_weights.items()):
            if values[term] != present:
                self.blend.weight[row] = 0
                self.blend.weight[row, 0] = values[term]

    @property
    def ranker_kind(self) -> str:
        """What orders the candidates: a kind of ranker, or a simple list's name."""
        if self.ranker is None or self.simple_list is None:
            return 'stage one'
        return self.simple_list.name or self.ranker.kind

    # Scores.

    def scorer(self, graph: InteractionGraph) -> Scorer:
        return self.scorer_of(self.evidence(graph))

    def scorer_of(self, evidence: Evidence) -> Scorer:
        not_in_vectors = [
            name
            for name, signal in self.signals.items()
            if any(
                isinstance(evidence.terms[t], NeighborTerm | OwnItemTerm)
                for t in signal.priors
            )
        ]
        scorer = RetrievalScorer(evidence, self.blend, not_in_vectors)
        if self.ranker is None or self.simple_list is None:
            return scorer
        return self.simple_list(RankingScorer(scorer, self.ranker, self._gives_vectors))

    def get_embedding(
        self,
        edge_index: Edges,
        edge_weight: Tensor | None = None,
        *,
        edge_type: EdgeType | None = None,
    ) -> tuple[Tensor, Tensor]:
        r"""Returns stage one's vectors of all users and of all items."""
        return self.vectors(self.graph(edge_index, edge_weight, edge_type))

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        scorer = self.scorer(graph)
        item_emb = scorer.item_vectors()
        return scorer.embed_users(), item_emb

    def reset_parameters(self) -> None:
        r"""Resets all learnable parameters and all training state."""
        for module in self.modules():
            is_part = module is not self and isinstance(
                module, RankingModel | Blend | Ranker | SimpleList
            )
            if is_part and hasattr(module, 'reset_parameters'):
                module.reset_parameters()  # type: ignore[operator]
        self._is_warm = False

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        users = min(
            self.num_users, _USERS_FOR_RANKER if self.ranker else _USERS_FOR_BLEND
        )
        examples = 3 * 4 * users * min(350, self.num_items) * len(self.blend.priors)
        signals = self.signals.values()
        return examples + sum(s.working_bytes(num_edges, batch_size) for s in signals)

    def _learner(self) -> RankingModel | None:
        return next((s.learner for s in self.signals.values() if s.learner), None)


def _build_signals(names: str, config: SignalConfig) -> dict[str, Signal]:
    """The signals that a text such as ``'ials,trend'`` names, and their bases."""
    known = {signal.name: signal for signal in declared('SIGNALS', 'models.signals')}
    wanted = [name.strip() for name in names.split(',')]
    refuse_unknown(wanted, list(known), 'signal')
    built: dict[str, Signal] = {}
    for name in wanted:
        if (base := known[name].builds_on) and base not in built:
            built[base] = known[base](config)
        if name not in built:
            built[name] = known[name](config, *([built[base]] if base else []))
    return built
