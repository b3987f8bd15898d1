from collections.abc import Iterator
from functools import cached_property

import torch
from torch import Tensor

from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.embedding import VectorModel
from pyg_recdcl.nn.scorers import Explanation, VectorScorer
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.least_squares import confidence_shares, principal_axes, solve_rows
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.tuning.budget import solver_budget

_STEPS_IN_AN_ITERATION, _STEPS_WHEN_RELAXED = 3, 2
_LEAST_MOVES = 4  # Fewer give no usable model, so these are made past any deadline.
_RELAXATION = 1.4  # A row moves so many times the way to its solution.
_STEPS_IN_AN_UPDATE, _STEPS_FROM_ZERO = 8, 20


class IALS(VectorModel):
    r"""Implicit alternating least squares (Hu, Koren and Volinsky, 2008), minimising

    .. math::
        \sum_{u,i} c_{ui} (x_{ui} - \mathbf{p}_u^\top \mathbf{q}_i)^2
        + \lambda (\|P\|^2 + \|Q\|^2)

    over all pairs. An epoch is one ALS iteration: the items, then the users.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The number of factors. (default: 64)
        regularization: :math:`\lambda`. (default: 40)
        confidence: :math:`c` on observed pairs; elsewhere it is 1. A pair of weight
            :math:`w` has :math:`1 + (c - 1) w`. (default: 10)
        frequency_power: Scales an item's :math:`\lambda` by this power of its degree
            over the mean degree. (default: 0, the plain method)
        activity_power: The same for users. (default: 0, the plain method)
    """

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 64,
        regularization: float = 40.0,
        confidence: float = 10.0,
        frequency_power: float = 0.0,
        activity_power: float = 0.0,
    ) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers=0)
        self.regularization = regularization
        self.confidence = confidence
        self.frequency_power = frequency_power
        self.activity_power = activity_power
        self.encoder.requires_grad_(False)

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        return self.encoder.split(self.encoder.weight)

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        self.iterate(graph)
        yield from ()

    def iterate(self, graph: InteractionGraph) -> None:
        r"""One plain iteration."""
        self._alternate(graph, [1.0, 1.0], _STEPS_IN_AN_ITERATION)

    def solve(self, graph: InteractionGraph, iterations: int) -> None:
        r"""Over-relaxed iterations, of which five do what eight plain ones do. The
        first and the last move are plain, so each user fits the final items."""
        relaxations = [1.0, *[_RELAXATION] * (2 * iterations - 2), 1.0]
        self._alternate(graph, relaxations, _STEPS_WHEN_RELAXED)

    def _alternate(
        self, graph: InteractionGraph, relaxations: list[float], steps: int
    ) -> None:
        """Solves the items and the users in turn. Each move turns both tables onto
        the fixed one's principal axes, and they are turned back only at the end."""
        budget, sides = solver_budget(), self._sides(graph)
        fixed, free = self.vectors(graph)
        turned = torch.eye(free.size(1), dtype=free.dtype, device=free.device)
        for move, relaxation in enumerate(relaxations):
            if move >= _LEAST_MOVES and move % 2 == 0 and budget.is_spent():
                break
            spectrum, axes = principal_axes(fixed)
            fixed, turned = linear(fixed, axes), axes @ turned
            observed, ridge = sides[move % 2]
            own = budget.group.shard(len(free))
            start = linear(free[own], axes)
            solved = solve_rows(
                observed.row_range(own),
                fixed,
                spectrum,
                ridge[own],
                self.confidence,
                start,
                steps,
            )
            solved = budget.group.stack_rows(start.lerp_(solved, relaxation), len(free))
            fixed, free = solved, fixed
        for table, solved in zip(self.vectors(graph), (fixed, free)):
            table.copy_(linear(solved, turned.T))

    def _sides(self, graph: InteractionGraph) -> list[tuple[SparseRows, Tensor]]:
        r"""For the items and then the users, their interactions and :math:`\lambda`."""
        item_scale = _relative(graph.item_degree, graph.item_degree)
        return [
            (graph.item_users, self.regularization * item_scale**self.frequency_power),
            (graph.user_items, self._user_ridge(graph, graph.user_degree)),
        ]

    def _user_ridge(self, graph: InteractionGraph, degree: Tensor) -> Tensor:
        r"""A column of the :math:`\lambda` for users of these degrees."""
        scale = _relative(degree, graph.user_degree)
        return self.regularization * scale**self.activity_power

    def warm_start(self, previous: 'IALS', graph: InteractionGraph) -> None:
        super().warm_start(previous, graph)
        self.iterate(graph)

    @torch.no_grad()
    def update_rows(
        self, previous: 'IALS', graph: InteractionGraph, changes: Changes
    ) -> None:
        self.encoder.warm_start(previous.encoder, graph)
        users, items = self.vectors(graph)
        for free, fixed, rows, (observed, ridge) in zip(
            (items, users),
            (users, items),
            (changes.items, changes.users),
            self._sides(graph),
        ):
            spectrum, axes = principal_axes(fixed)
            used, observed = observed.select(rows).without_empty_columns()
            solved = solve_rows(
                observed,
                linear(fixed[used], axes),
                spectrum,
                ridge[rows],
                self.confidence,
                linear(free[rows], axes),
                _STEPS_IN_AN_UPDATE,
            )
            free[rows] = solved @ axes

    def scorer(self, graph: InteractionGraph) -> VectorScorer:
        return _IALSScorer(graph, self)


def _relative(degree: Tensor, all_degrees: Tensor) -> Tensor:
    return degree.clamp(min=1).unsqueeze(1) / all_degrees.clamp(min=1).mean()


class _IALSScorer(VectorScorer):
    """A user's vector is the solution of a linear system in the user's items."""

    def __init__(self, graph: InteractionGraph, model: IALS) -> None:
        super().__init__(graph, *model.vectors(graph))
        self._user_ridge, self.confidence = model._user_ridge, model.confidence

    @cached_property
    def _system(self) -> tuple[Tensor, Tensor, Tensor]:
        spectrum, axes = principal_axes(self.item_emb)
        return linear(self.item_emb, axes), spectrum, axes

    def embed_histories(
        self, histories: SparseRows, targets: Tensor | None = None
    ) -> Tensor:
        items, spectrum, axes = self._system
        start = items.new_zeros(histories.num_rows, items.size(1))
        ridge = self._user_ridge(self.graph, histories.row_sums())
        targets = None if targets is None else targets @ axes.T
        solved = solve_rows(
            histories,
            items,
            spectrum,
            ridge,
            self.confidence,
            start,
            _STEPS_FROM_ZERO,
            targets,
        )
        return solved @ axes

    def explain_product(self, user: int, target: Tensor) -> Explanation:
        """The user's own term is how far the stored vector lies from the one that the
        history solves for: what training left unconverged, or updates left behind."""
        history = self.graph.history(user)
        seen_by_user = self.embed_histories(history, target.unsqueeze(0))[0]
        parts = (
            self.confidence
            * confidence_shares(history.value, self.confidence)
            * (self.item_emb[history.col] @ seen_by_user)
        )
        unsolved = self.user_emb[user] - self.embed_histories(history)[0]
        return Explanation(parts, float(unsolved @ target))
