from collections.abc import Iterator
from functools import cached_property

from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.embedding import VectorModel
from pyg_recdcl.nn.scorers import Explanation, VectorScorer
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.least_squares import confidence_shares, principal_axes, solve_rows
from pyg_recdcl.ops.sparse import SparseRows

_STEPS_IN_AN_ITERATION = 3
_STEPS_FROM_ZERO = 20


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
        users, items = self.vectors(graph)
        item_scale = _relative(graph.item_degree, graph.item_degree)
        item_ridge = self.regularization * item_scale**self.frequency_power
        user_ridge = self._user_ridge(graph, graph.user_degree)
        for free, fixed, observed, ridge in (
            (items, users, graph.item_users, item_ridge),
            (users, items, graph.user_items, user_ridge),
        ):
            spectrum, axes = principal_axes(fixed)
            fixed, start = linear(fixed, axes), linear(free, axes)
            solved = solve_rows(
                observed,
                fixed,
                spectrum,
                ridge,
                self.confidence,
                start,
                _STEPS_IN_AN_ITERATION,
            )
            free.copy_(linear(solved, axes.T))

    def _user_ridge(self, graph: InteractionGraph, degree: Tensor) -> Tensor:
        r"""A column of the :math:`\lambda` for users of these degrees."""
        scale = _relative(degree, graph.user_degree)
        return self.regularization * scale**self.activity_power

    def warm_start(self, previous: 'IALS', graph: InteractionGraph) -> None:
        super().warm_start(previous, graph)
        self.iterate(graph)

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
        """The user's own term is what the solver left unconverged."""
        history = self.graph.history(user)
        seen_by_user = self.embed_histories(history, target.unsqueeze(0))[0]
        parts = (
            self.confidence
            * confidence_shares(history.value, self.confidence)
            * (self.item_emb[history.col] @ seen_by_user)
        )
        return Explanation(parts, float(self.user_emb[user] @ target - parts.sum()))
