"""iALS, in which recent pairs weigh more, and the two signals that build on it."""

from functools import cached_property
from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History, faded, faded_graph, faded_weights
from pyg_recdcl.models.signals.terms import Terms, VectorTerm, short_history, summed
from pyg_recdcl.models.solved.ials import IALS, IALSScorer
from pyg_recdcl.models.solved.projection import LowRankProjection
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.sparse import SparseRows

_COLD_ITERATIONS, _WARM_ITERATIONS = 5, 2
_LINK_WEIGHT = 4.0


class Factors(Signal):
    """The cosine and the product of iALS factors, and the cosine of an item with the
    user's last few. A cosine leaves popularity to other signals."""

    name = 'ials'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = {'ials': 5.0, 'ials_product': 0.0}
        if config.is_dated:
            self.priors['ials_recent'] = 1.0
        self.ials = IALS(
            config.num_users, config.num_items, config.embedding_dim, **config.ials
        )

    def reset_parameters(self) -> None:
        self.ials.reset_parameters()

    def solve(self, graph: InteractionGraph) -> None:
        self.ials.solve(self.faded(graph), _COLD_ITERATIONS)
        self._solve_users(graph)

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        weighted = self.faded(graph)
        self.ials.encoder.warm_start(previous.ials.encoder, weighted)
        self.ials.solve(weighted, _WARM_ITERATIONS)
        self._solve_users(graph)

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.ials.update_rows(previous.ials, self.faded(graph), changes)
        self._clear_empty_rows(graph)

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        factors = _FadedFactors(self, graph)
        product = VectorTerm(self.ials.vectors(graph)[1], factors.embed, factors.split)
        directions = F.normalize(product.item_emb)
        terms: Terms = {'ials': product.unit(directions), 'ials_product': product}
        if self.config.is_dated:
            terms['ials_recent'] = summed(directions, short_history, directions)
        return terms

    def _solve_users(self, graph: InteractionGraph) -> None:
        """Solves the users to convergence, so that a known and a new user with the
        same events get the same vector."""
        self._clear_empty_rows(graph)
        scorer = self.ials.scorer(self.faded(graph))
        scorer.user_emb.copy_(scorer.fold_in(scorer.graph.user_items, scorer.user_emb))

    def _clear_empty_rows(self, graph: InteractionGraph) -> None:
        """The solver leaves a trace of noise where the solution is 0, and a cosine
        would magnify it."""
        degrees = graph.user_degree, graph.item_degree
        for table, degree in zip(self.ials.vectors(graph), degrees):
            table *= (degree > 0).unsqueeze(1)


class _FadedFactors:
    """The two functions of the factors' term. They weigh a history by recency, as the
    graph was weighed when the factors were solved."""

    def __init__(self, signal: Factors, graph: InteractionGraph) -> None:
        self._ials, self._half_life = signal.ials, signal.config.half_life
        self._graph = graph

    def embed(self, history: History) -> Tensor:
        if history.users is None:
            return self._scorer.fold_in(self._faded_rows(history))
        return self._ials.vectors(self._graph)[0][history.users]

    def split(self, history: History, target: Tensor) -> Tensor:
        return self._scorer.split(self._faded_rows(history), target)

    def _faded_rows(self, history: History) -> SparseRows:
        rows = history.rows
        recency = faded(history.timeline, rows.age, self._half_life)
        return rows.with_values(rows.value * recency / self._mean_weight)

    @cached_property
    def _scorer(self) -> IALSScorer:
        """It is built on first use, since only new users and explanations need it."""
        return self._ials.scorer(faded_graph(self._graph, self._half_life))

    @cached_property
    def _mean_weight(self) -> Tensor:
        return faded_weights(self._graph, self._half_life).mean().clamp(min=1e-30)


class Projection(Signal):
    """The cosine and the product of :class:`LowRankProjection`, whose vectors hold
    iALS's scores and the few strong ties between items that factors miss."""

    name, builds_on = 'projection', 'ials'

    def __init__(self, config: SignalConfig, base: Factors) -> None:
        super().__init__(config, base)
        self.priors = {'projection': 1.0, 'projection_product': 1.0}
        weight = _LINK_WEIGHT if config.link_weight is None else config.link_weight
        self.projection = LowRankProjection(
            config.num_items, config.embedding_dim, weight
        )

    def reset_parameters(self) -> None:
        self.projection.reset_parameters()

    def solve(self, graph: InteractionGraph) -> None:
        self.projection.fit(self.base.ials.scorer(graph))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        for new, old in zip(self.buffers(), previous.buffers()):
            new[: len(old)] = old
        before, after = (s.base.ials.vectors(graph)[1] for s in (previous, self))
        self.projection.follow(before, after, changes.items)

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        factors, projection = earlier['ials_product'], self.projection
        assert isinstance(factors, VectorTerm)

        def embed(history: History) -> Tensor:
            return projection.embed(history.derived(factors.embed), history.rows)

        def split(history: History, target: Tensor) -> Tensor:
            parts, base_target = projection.split(history.rows, target)
            return parts + factors.split(history, base_target)

        product = VectorTerm(projection.item_emb, embed, split)
        cosine = product.unit(F.normalize(projection.item_emb))
        return {'projection': cosine, 'projection_product': product}


class Propagation(Signal):
    """The cosine of the projection's vectors, or else iALS's, after two layers of
    LightGCN. It helps the users and items that have few pairs."""

    name, builds_on, follows = 'propagation', 'ials', 'projection'

    def __init__(self, config: SignalConfig, base: Factors) -> None:
        super().__init__(config, base)
        self.priors = {'propagation': 1.0}

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        factors = earlier.get('projection_product', earlier['ials_product'])
        assert isinstance(factors, VectorTerm)
        everyone = torch.arange(graph.num_users, device=graph.device)
        users = factors.embed(History(graph.dated_rows, graph, None, everyone))
        items = factors.item_emb
        to_users = graph.normalize(graph.user_items)
        to_items = to_users.transpose()
        # One layer of these messages gives a user the sum of both layers.
        messages = items + to_items.matmul(users)
        item_emb = F.normalize(messages + to_items.matmul(to_users.matmul(items)))

        def embed(history: History) -> Tensor:
            layers = history.normalized.matmul(messages)
            return layers.add_(history.derived(factors.embed))

        def split(history: History, target: Tensor) -> Tensor:
            rows = history.normalized
            layers = rows.value * (messages[rows.col] @ target)
            return layers + factors.split(history, target)

        return {'propagation': VectorTerm(item_emb, embed, split).unit(item_emb)}


SIGNALS = [Factors, Projection, Propagation]
