"""iALS, in which recent pairs weigh more."""

from functools import cached_property
from typing import Self

import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History, faded, faded_graph, faded_weights
from pyg_recdcl.models.signals.terms import Terms, VectorTerm, short_history, summed
from pyg_recdcl.models.solved.ials import IALS
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.least_squares import confidence_shares, principal_axes, solve_rows
from pyg_recdcl.ops.sparse import SparseRows

_COLD_ITERATIONS, _WARM_ITERATIONS = 5, 2
_STEPS_FOR_USERS, _STEPS_FROM_ZERO = 4, 20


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
        self.ials.solve(self.weighted(graph), _COLD_ITERATIONS)
        self._solve_users(graph)

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        weighted = self.weighted(graph)
        self.ials.encoder.warm_start(previous.ials.encoder, weighted)
        self.ials.solve(weighted, _WARM_ITERATIONS)
        self._solve_users(graph)

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        self.ials.update_rows(previous.ials, self.weighted(graph), changes)
        self._clear_empty_rows(graph)

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        product = _FoldIn(self, graph).term()
        directions = F.normalize(product.item_emb)
        terms: Terms = {'ials': product.unit(directions), 'ials_product': product}
        if self.config.is_dated:
            terms['ials_recent'] = summed(directions, short_history, directions)
        return terms

    def weighted(self, graph: InteractionGraph) -> InteractionGraph:
        return faded_graph(graph, self.config.half_life)

    def _solve_users(self, graph: InteractionGraph) -> None:
        """Solves the users to the end, so that a user and a stranger with the same
        events get the same vector."""
        self._clear_empty_rows(graph)
        fold_in = _FoldIn(self, graph)
        users = fold_in.users
        users.copy_(fold_in.solve(fold_in.graph.user_items, start=users))

    def _clear_empty_rows(self, graph: InteractionGraph) -> None:
        """The solver leaves a trace of noise where the solution is 0, and a cosine
        would magnify it."""
        degrees = graph.user_degree, graph.item_degree
        for table, degree in zip(self.ials.vectors(graph), degrees):
            table *= (degree > 0).unsqueeze(1)


class _FoldIn:
    """A user's vector solves a linear system in the user's items."""

    def __init__(self, signal: Factors, graph: InteractionGraph) -> None:
        self.ials, self.half_life = signal.ials, signal.config.half_life
        self.users, self.items = self.ials.vectors(graph)
        self._graph = graph

    @cached_property
    def graph(self) -> InteractionGraph:
        """The graph under the weights that the factors were solved for."""
        return faded_graph(self._graph, self.half_life)

    @cached_property
    def _mean_weight(self) -> Tensor:
        return faded_weights(self._graph, self.half_life).mean().clamp(min=1e-30)

    @cached_property
    def _system(self) -> tuple[Tensor, Tensor, Tensor]:
        """The items on their principal axes, the spectrum, and those axes. Only
        strangers and explanations need them."""
        spectrum, axes = principal_axes(self.items)
        return linear(self.items, axes), spectrum, axes

    def term(self) -> VectorTerm:
        return VectorTerm(self.items, self.embed, self.split)

    def embed(self, history: History) -> Tensor:
        if history.users is None:
            return self.solve(self._rows(history))
        return self.users[history.users]

    def split(self, history: History, target: Tensor) -> Tensor:
        """The system is symmetric, so solving it for the target gives each part."""
        rows, confidence = self._rows(history), self.ials.confidence
        seen_by_user = self.solve(rows, targets=target.unsqueeze(0))[0]
        shares = confidence * confidence_shares(rows.value, confidence)
        return shares * (self.items[rows.col] @ seen_by_user)

    def _rows(self, history: History) -> SparseRows:
        rows = history.rows
        recency = faded(history.timeline, rows.age, self.half_life)
        return rows.with_values(rows.value * recency / self._mean_weight)

    def solve(
        self,
        rows: SparseRows,
        start: Tensor | None = None,
        targets: Tensor | None = None,
    ) -> Tensor:
        """Each row's vector. ``targets`` take the place of the right-hand sides."""
        items, spectrum, axes = self._system
        steps = _STEPS_FROM_ZERO if start is None else _STEPS_FOR_USERS
        if start is None:
            start = items.new_zeros(rows.num_rows, items.size(1))
        if targets is not None:
            targets = linear(targets, axes)
        ridge = self.ials._user_ridge(self.graph, rows.row_sums())
        system = rows, items, spectrum, ridge, self.ials.confidence
        return linear(solve_rows(*system, linear(start, axes), steps, targets), axes.T)


SIGNALS = [Factors]
