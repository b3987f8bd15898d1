"""iALS, the fold-in of new users, and the search for its settings."""

from collections.abc import Iterator
from functools import cached_property, partial

import torch
from torch import Tensor

from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.search import SearchContext, ridge_for
from pyg_recdcl.models.sizing import trial_width, width_for
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.embedding import VectorModel
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.nn.scorers import Explanation, VectorScorer
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.solvers import confidence_shares, principal_axes, solve_rows
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.tuning.search import Values, solver_budget

# The steps of conjugate gradients in each kind of solve.
_STEPS_IN_AN_ITERATION, _STEPS_WHEN_RELAXED = 3, 2
_STEPS_IN_AN_UPDATE, _STEPS_FROM_ZERO, _STEPS_FROM_NEARBY = 8, 20, 4
_LEAST_SOLVES = 4  # Fewer give no usable model, so these run even past the time limit.
_RELAXATION = 1.4  # A row's step towards its solution is multiplied by this.
# The steps that the search may take from the rules of thumb.
_PLAIN_AXES = {'regularization': range(-10, 11), 'confidence': range(-6, 7)}
_FIRST_POWERS = {'frequency_power': 0.5, 'activity_power': 0.25}
_AXES = _PLAIN_AXES | {
    'frequency_power': range(-2, 3),
    'activity_power': range(-1, 4),
}
_TRIAL_ITERATIONS = 4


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
        first and the last solve are plain, so each user fits the final items."""
        relaxations = [1.0, *[_RELAXATION] * (2 * iterations - 2), 1.0]
        self._alternate(graph, relaxations, _STEPS_WHEN_RELAXED)

    def _alternate(
        self, graph: InteractionGraph, relaxations: list[float], steps: int
    ) -> None:
        """Solves the items and the users in turn. Each solve rotates both tables onto
        the fixed one's principal axes, and they are rotated back only at the end."""
        budget, sides = solver_budget(), self._sides(graph)
        fixed, free = self.vectors(graph)
        rotation = torch.eye(free.size(1), dtype=free.dtype, device=free.device)
        for count, relaxation in enumerate(relaxations):
            if count >= _LEAST_SOLVES and count % 2 == 0 and budget.is_spent():
                break
            spectrum, axes = principal_axes(fixed)
            fixed, rotation = linear(fixed, axes), axes @ rotation
            observed, ridge = sides[count % 2]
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
            table.copy_(linear(solved, rotation.T))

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

    def scorer(self, graph: InteractionGraph) -> 'IALSScorer':
        return IALSScorer(graph, self)


def _relative(degree: Tensor, all_degrees: Tensor) -> Tensor:
    return degree.clamp(min=1).unsqueeze(1) / all_degrees.clamp(min=1).mean()


class IALSScorer(VectorScorer):
    """A user's vector is the solution of a linear system in the user's items."""

    def __init__(self, graph: InteractionGraph, model: IALS) -> None:
        super().__init__(graph, *model.vectors(graph))
        self._user_ridge, self.confidence = model._user_ridge, model.confidence

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return self.fold_in(histories)

    def explain_product(self, user: int, target: Tensor) -> Explanation:
        """The user's own part is how far the stored vector lies from the one that the
        history solves for: what training left unconverged, or updates left behind."""
        history = self.graph.history(user)
        unsolved = self.user_emb[user] - self.fold_in(history)[0]
        return Explanation(self.split(history, target), float(unsolved @ target))

    def split(self, history: SparseRows, target: Tensor) -> Tensor:
        """Each item's part of the product of one history's vector with ``target``.
        The system is symmetric, so one solve for ``target`` gives all parts."""
        solved = self.fold_in(history, targets=target.unsqueeze(0))[0]
        shares = self.confidence * confidence_shares(history.value, self.confidence)
        return shares * (self.item_emb[history.col] @ solved)

    def fold_in(
        self,
        histories: SparseRows,
        start: Tensor | None = None,
        targets: Tensor | None = None,
    ) -> Tensor:
        """Solves for each history's vector, from zero or from a nearby ``start``.
        ``targets`` take the place of the right-hand sides."""
        items, spectrum, axes = self._system
        steps = _STEPS_FROM_ZERO if start is None else _STEPS_FROM_NEARBY
        if start is None:
            start = items.new_zeros(histories.num_rows, items.size(1))
        if targets is not None:
            targets = linear(targets, axes)
        ridge = self._user_ridge(self.graph, histories.row_sums())
        system = histories, items, spectrum, ridge, self.confidence
        return linear(solve_rows(*system, linear(start, axes), steps, targets), axes.T)

    @cached_property
    def _system(self) -> tuple[Tensor, Tensor, Tensor]:
        """The items on their principal axes, the spectrum, and those axes."""
        spectrum, axes = principal_axes(self.item_emb)
        return linear(self.item_emb, axes), spectrum, axes


def _tune(context: SearchContext) -> Values:
    def score(values: Values) -> float:
        assert context.validate is not None  # Without it, no trial is run.
        width = trial_width(context.settings['embedding_dim'], context.graph_size)
        narrow = values | {'embedding_dim': width}
        model, graph = context.build(SPECS[0], narrow), context.graph_for(narrow)
        model.solve(graph, _TRIAL_ITERATIONS)
        return context.validate(model.scorer(graph))

    return context.find(_AXES, partial(ials_settings, context), score)


def ials_settings(context: SearchContext, steps: Values) -> Values:
    """The settings that lie so many steps from their rules of thumb."""
    graph, values = context.graph, {}
    if 'confidence' in steps:
        # The emptier the matrix, the more an observed pair should weigh.
        emptiness = graph.num_users * graph.num_items / graph.edge_index.size(1)
        values['confidence'] = 1 + round(emptiness**0.5 * 2 ** steps['confidence'], 2)
    if 'regularization' in steps:
        # It acts against the confidence, so the two move together.
        confidence = values.get('confidence') or context.settings['confidence']
        scale = 0.7 * confidence * (2 ** steps['regularization']) ** 0.4
        values['regularization'] = ridge_for(graph, scale)
    return values | {
        n: first + steps[n] / 4 for n, first in _FIRST_POWERS.items() if n in steps
    }


SPECS = [
    ModelSpec(
        'ials',
        IALS,
        {'epochs': 15, 'patience': 1, 'metric': 'both@20'},
        fast=FastPreset(width_for, tuple(_PLAIN_AXES), _tune),
    )
]
