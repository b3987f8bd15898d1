"""Our default and ``recdcl``. None of this is in the paper but the encoder's loss."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import EdgeType, find_edge_type
from pyg_recdcl.models.hooks import Changes, copy_blend_weights, has_own_encoder
from pyg_recdcl.models.period_model import PeriodModel, SignalReport
from pyg_recdcl.models.ranking.ranker import Ranker
from pyg_recdcl.models.ranking.scorer import RankingScorer, SimpleList
from pyg_recdcl.models.registry import registered_specs
from pyg_recdcl.models.retrieval.blend import Blend
from pyg_recdcl.models.retrieval.examples import (
    Examples,
    concat_examples,
    draw_examples,
)
from pyg_recdcl.models.retrieval.scorer import RetrievalScorer
from pyg_recdcl.models.retrieval.term_set import TermSet
from pyg_recdcl.models.signals.base import SignalConfig, SignalSet
from pyg_recdcl.models.signals.history import NUM_USER_FEATURES
from pyg_recdcl.models.signals.registered import Registered
from pyg_recdcl.models.signals.segments import SegmentLift
from pyg_recdcl.models.sizing import (
    MAX_BLEND_USERS,
    MAX_RANKER_USERS,
    MAX_SOFTMAX_USERS,
)
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.arguments import with_node_types
from pyg_recdcl.nn.models.base import Edges, evaluating
from pyg_recdcl.nn.models.calibrated import HeldOut
from pyg_recdcl.nn.models.inductive import InductiveRecDCL
from pyg_recdcl.nn.scorers import Scorer

_FIRST_USERS = 600  # Enough for weights that find good candidates.
_EARLIER_USERS = 1000  # An earlier period may always add so many users.
# Without repeats, part of what a ranker learns holds only for the period that it
# learned from, so its correction is scaled down.
_RANKER_SHRINKAGE = 0.65


class TwoStageModel(PeriodModel):
    r"""Signals are functions of the events up to a moment. Stage one blends them into
    a score for every item, and stage two, if there is one, ranks the best of those.
    The weights of both are learned from the period that follows a cut.

    A half-life is in the unit of the graph's times. Without them, nothing fades.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        signals: Their names, or those of registered models, with commas between them.
        ranks: Whether there is a stage two.
        embedding_dim: As in :class:`IALS`, like the next four.
        half_life: The age at which a pair counts half in the solvers and the encoder.
        trend_half_life: The middle one of the time scales of an item's buyers.
        repeat_half_life: The middle one of the time scales of a user's own purchases.
        history_half_life: How long before a user's latest event another counts half.
        neighbors: The number of other items that an item keeps weights for.
        link_weight: The weight of the item-item model within the signal
            ``projection``. (default: 4)
        num_features: As in :class:`InductiveRecDCL`, like ``in_channels``.
        encoder_dim: Its ``embedding_dim``. (default: that of iALS, up to 128, or up to
            256 with features and no times)
        **encoder_settings: Its further arguments.
    """

    reads_only_pairs = True
    reads_features = True
    loss_class = InductiveRecDCL

    def __init__(
        self,
        num_users: int,
        num_items: int,
        signals: str = 'ials,popularity',
        ranks: bool = False,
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
        link_weight: float | None = None,
        num_features: int = 0,
        in_channels: int = 0,
        encoder_dim: int | None = None,
        **encoder_settings: Any,
    ) -> None:
        super().__init__(num_users, num_items)
        ials = {
            'regularization': regularization,
            'confidence': confidence,
            'frequency_power': frequency_power,
            'activity_power': activity_power,
        }
        encoder_settings.update(num_features=num_features, in_channels=in_channels)
        shape = num_users, num_items, embedding_dim
        half_lives = half_life, trend_half_life, repeat_half_life, history_half_life
        self._config = SignalConfig(
            *shape,
            ials,
            encoder_settings,
            neighbors,
            link_weight,
            encoder_dim,
            *half_lives,
        )
        self._is_warm = False
        own = {spec.name: partial(Registered, spec) for spec in registered_specs()}
        self.signals = SignalSet(signals, self._config, own)
        self.blend = Blend(self.signals.priors, self.signals.least_weights)
        context_size = NUM_USER_FEATURES + self.signals.num_neighbor_terms
        self.ranker = Ranker(len(self.blend.priors), context_size) if ranks else None
        self.simple_list = SimpleList() if ranks else None
        self.vector_blend: Blend | None = None
        self._has_repeats = any(signal.has_own_item_terms for signal in self.signals)
        self._most_users = MAX_RANKER_USERS if ranks else MAX_BLEND_USERS
        self.training_only = [
            f'signals.{s.name}.model.head' for s in self.signals if s.learner
        ]
        if not self.training_only:
            self.max_epochs = 0
        for signal in self._registered():
            heads = signal.model.training_only
            self.training_only += [f'signals.{signal.name}.model.{h}' for h in heads]

    def _registered(self) -> list[Registered]:
        return [signal for signal in self.signals if isinstance(signal, Registered)]

    def graph(
        self,
        edge_index: Edges,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> InteractionGraph:
        data = edges = with_node_types(edge_index, self.num_users)
        if isinstance(data, HeteroData) and not self._config.is_dated:
            # Weights that were learned without times would misread a user's visits.
            edges = copy.copy(data)
            store = edges[find_edge_type(data, edge_type)]
            del store['time'], store['last_time']
        graph = super().graph(edges, edge_weight, edge_type)
        for signal in self._registered():
            if has_own_encoder(signal.model):
                inputs = signal.model.graph(data, None, edge_type).encoder_inputs
                return graph.with_encoder_inputs(inputs) if inputs else graph
        return graph

    @property
    def reads_user_features(self) -> bool:
        return any(isinstance(signal, SegmentLift) for signal in self.signals)

    def reset_parameters(self) -> None:
        r"""Resets all learnable parameters and all training state."""
        for part in (*self.signals, *self._learned_parts()):
            part.reset_parameters()
        self.vector_blend, self._is_warm = None, False

    # The signals, as of a graph's last event.

    @torch.no_grad()
    def prepare(self, graph: InteractionGraph) -> None:
        if not self._is_warm:
            for signal in self.signals:
                signal.solve(graph)

    @torch.no_grad()
    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.take_learned_weights(previous)
        for signal, earlier in self.signals.paired_with(previous.signals):
            signal.warm_start(earlier, graph)
        self._is_warm = True

    @torch.no_grad()
    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.take_learned_weights(previous)
        for signal, earlier in self.signals.paired_with(previous.signals):
            signal.update_rows(earlier, graph, changes)
        self._is_warm = True

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        if (learner := self.signals.learner) is not None:
            yield from learner.epoch_passes(graph)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        if (learner := self.signals.learner) is None:
            return super().loss_terms(graph, pairs)
        return learner.loss_terms(graph, pairs)

    def term_set(self, graph: InteractionGraph) -> TermSet:
        with evaluating(self):
            terms = self.signals.terms(graph)
        return TermSet(graph, terms, self._config.history_half_life)

    # The weights, from the period after it.

    def fit_blend(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        self.learn_weights(graph, held_out)

    @torch.no_grad()
    def learn_weights(
        self, graph: InteractionGraph, held_out: HeldOut
    ) -> Examples | None:
        """Starts from the priors, and returns the examples that it learned from."""
        for part in self._learned_parts():
            part.reset_parameters()
        for signal in self.signals:
            signal.fit(graph, held_out)
        term_set = self.term_set(graph)
        first = draw_examples(term_set, self.blend, held_out, _FIRST_USERS)
        if first is None:
            return None
        self.blend.fit(first)
        return self.fit_weights(self.examples(term_set, held_out))

    def examples(
        self, term_set: TermSet, held_out: HeldOut, num_periods: int = 1
    ) -> Examples | None:
        """Samples the period that follows the graph of ``term_set``. The limit on
        users is shared among ``num_periods``."""
        most = self._most_users // num_periods
        return draw_examples(term_set, self.blend, held_out, most)

    @torch.no_grad()
    def fit_weights(
        self, examples: Examples | None, earlier: Examples | None = None
    ) -> Examples | None:
        """Fits both stages, and returns the examples that it used. Those of an
        ``earlier`` period keep the weights from following one period's chance."""
        if examples is None:
            return None
        if earlier is not None:
            earlier = earlier.subsample(max(len(examples), _EARLIER_USERS))
            examples = concat_examples([examples, earlier]).subsample(self._most_users)
        # With times, the top of one period's lists says too little about the next's.
        refit_top = self.ranker is None and not self._config.is_dated
        self.blend.fit(examples, refit_top)
        if self.ranker is not None:
            generalises = not self._config.is_dated or self._has_repeats
            shrinkage = 1.0 if generalises else _RANKER_SHRINKAGE
            self.ranker.fit(examples, self.blend.scores(examples), shrinkage)
        return examples

    @torch.no_grad()
    def fit_vectors(self, examples: Examples | None) -> None:
        """Stage one's weights count on the terms that vectors cannot hold, so the
        other terms get a blend of their own."""
        blend = self._new_vector_blend()
        if examples is not None and self.ranker is not None and blend.priors:
            few = examples.subsample(MAX_SOFTMAX_USERS)
            columns = [list(self.blend.priors).index(term) for term in blend.priors]
            features = few.features.index_select(2, few.users.new_tensor(columns))
            few = replace(few, features=features)
            blend.fit(few, refit_top=not self._config.is_dated)
            self.vector_blend = blend

    def _new_vector_blend(self) -> Blend:
        terms = [term for signal in self.signals for term in signal.terms_in_vectors]
        least = {t: w for t, w in self.signals.least_weights.items() if t in terms}
        priors = {term: self.blend.priors[term] for term in terms}
        return Blend(priors, least).to(self.blend.weight)

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:  # type: ignore[override]
        """Only a model that has been through :meth:`fit_vectors` stores that blend."""
        has_it = f'{prefix}vector_blend.weight' in state
        self.vector_blend = self._new_vector_blend() if has_it else None
        super()._load_from_state_dict(state, prefix, *rest)

    def signal_report(self, examples: Examples) -> dict[str, SignalReport]:
        groups = {signal.name: list(signal.priors) for signal in self.signals}
        gains, weights = self.blend.gains(examples, groups), self.blend_weights
        return {
            name: SignalReport(
                kept=True, gain=gains[name], weights={t: weights[t] for t in terms}
            )
            for name, terms in groups.items()
        }

    def reset_weights(self) -> None:
        self.blend.reset_parameters()
        if self.ranker is not None:
            self.ranker.reset_parameters()

    def with_own_weights(self) -> Self:
        return copy.deepcopy(self, {id(self.signals): self.signals})

    def take_learned_weights(self, source: Self) -> None:
        for part, other in zip(self._learned_parts(), source._learned_parts()):
            part.load_state_dict(other.state_dict())
        self.vector_blend = copy.deepcopy(source.vector_blend)
        copy_blend_weights(self, source)

    @property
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
        if self.ranker is None or self.simple_list is None:
            return 'stage one'
        return self.simple_list.name or self.ranker.kind

    # Scores.

    def scorer(self, graph: InteractionGraph) -> Scorer:
        return self.scorer_of(self.term_set(graph))

    def scorer_of(self, term_set: TermSet) -> Scorer:
        scorer = RetrievalScorer(term_set, self.blend, self.signals.not_in_vectors)
        if self.ranker is None or self.simple_list is None:
            return scorer
        inner_product = self.vector_scorer_of(term_set)
        return self.simple_list(RankingScorer(scorer, self.ranker, inner_product))

    def vector_scorer_of(self, term_set: TermSet) -> Scorer:
        """Without a blend of their own, the vectors have stage one's weights."""
        if (blend := self.vector_blend) is None:
            return RetrievalScorer(term_set, self.blend, self.signals.not_in_vectors)
        terms = {name: term_set.terms[name] for name in blend.priors}
        inner_products = TermSet(term_set.graph, terms, term_set.half_life)
        return RetrievalScorer(inner_products, blend, [])

    @torch.no_grad()
    def get_embedding(
        self,
        edge_index: Edges,
        edge_weight: Tensor | None = None,
        *,
        edge_type: EdgeType | None = None,
    ) -> tuple[Tensor, Tensor]:
        r"""Returns the vectors of all users and of all items. Their inner products are
        the scores of a model without a ranker. With one, they are the best blend of the
        signals that are inner products, which ``ease``, for example, is not."""
        return self.vectors(self.graph(edge_index, edge_weight, edge_type))

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        scorer = self.vector_scorer_of(self.term_set(graph))
        return scorer.embed_users(), scorer.item_vectors()

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        places = min(self.num_users, self._most_users) * min(350, self.num_items)
        examples = 3 * 4 * places * len(self.blend.priors)  # Three copies, in float32.
        signals = sum(s.working_bytes(num_edges, batch_size) for s in self.signals)
        return examples + signals

    def _learned_parts(self) -> list[Blend | Ranker | SimpleList]:
        """The modules that are fitted on a held-out period."""
        parts = self.blend, self.ranker, self.simple_list
        return [part for part in parts if part is not None]
