"""A spectral filter on the item graph. This is our addition, and not in the paper."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.sizing import width_for
from pyg_recdcl.models.solved.base import SolvedModel
from pyg_recdcl.models.solved.item_item import LinearScorer
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.calibrated import CalibratedModel, HeldOut
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.devices import block_size
from pyg_recdcl.ops.ranking import top_k
from pyg_recdcl.ops.solvers import leading_eigenvectors
from pyg_recdcl.ops.sparse import CACHED_COLUMNS, SparseRows
from pyg_recdcl.ops.sparse_product import are_few, path_sums

_INPUT_POWER = 0.25
_POLYNOMIAL = {'c0': 0.1, 'c1': 0.5, 'c2': -1.0}  # Where there is no validation data.
_LEAST_RANK, _CANDIDATES = 8, 200
_MAX_USERS, _MAX_TARGETS = 6000, 32
_SCORES_AT_ONCE = 4_000_000


class GraphFilter(SolvedModel, CalibratedModel):
    r"""LightGCN's propagation, applied to a user's own row :math:`r` with no training:

    .. math::
        r D^{-1/4} \big( P + V (c_0 + c_1 \Lambda + c_2 \Lambda^2) V^\top \big) D^\gamma

    :math:`P = \tilde{R}^\top \tilde{R}` is one hop from items to items, :math:`V` and
    :math:`\Lambda` are its leading eigenvectors and eigenvalues, and :math:`D` holds
    the items' degrees. ChebyCF and BSPM are filters of this kind. Further hops act
    almost only on the leading eigenvectors, so here the polynomial is applied to those.
    The trainer fits :math:`c` and :math:`\gamma` on validation data.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The most eigenvectors. A small graph gets fewer. (default: 256)
    """

    eigenvectors: Tensor
    eigenvalues: Tensor

    def __init__(
        self, num_users: int, num_items: int, embedding_dim: int = 256
    ) -> None:
        super().__init__(num_users, num_items)
        self.register_buffer('eigenvectors', torch.zeros(num_items, embedding_dim))
        self.register_buffer('eigenvalues', torch.zeros(embedding_dim))
        self.register_blend_weights(**_POLYNOMIAL, power=_INPUT_POWER)

    def solve(self, graph: InteractionGraph) -> None:
        self._solve_from(None, graph)

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.blend_weights = previous.blend_weights
        self.solve(graph)

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        r"""New events move every eigenvector a little, so all are refined."""
        self.blend_weights = previous.blend_weights
        self._solve_from(previous.eigenvectors, graph)

    def _solve_from(self, start: Tensor | None, graph: InteractionGraph) -> None:
        # With most of the eigenvectors, the filter would only return a user's own row.
        most = max(_LEAST_RANK, min(graph.num_users, graph.num_items) // 32)
        rank = min(len(self.eigenvalues), most)
        values, vectors = leading_eigenvectors(*graph.derived(_normalized), rank, start)
        self.eigenvalues.zero_()[:rank] = values
        self.eigenvectors.zero_()[:, :rank] = vectors

    def scorer(self, graph: InteractionGraph) -> 'FilterScorer':
        weights = self.blend_weights
        gains = torch.stack([weights[c] * g for c, g in self._monomials().items()])
        return FilterScorer(graph, self.eigenvectors, gains.sum(0), 1, weights['power'])

    @torch.no_grad()
    def fit_blend(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        users = held_out.users[held_out.targets.counts[held_out.users] > 0]
        if not len(users):
            return
        users = users[:: math.ceil(len(users) / _MAX_USERS)]
        term = partial(FilterScorer, graph, self.eigenvectors, power=_INPUT_POWER)
        terms = [term(None, 1), *(term(g, 0) for g in self._monomials().values())]
        on_cpu = max(16, _SCORES_AT_ONCE // self.num_items)
        size = block_size(on_cpu, users.device, (1 + len(terms)) * self.num_items)
        parts = [_candidates(terms, chunk, held_out) for chunk in users.split(size)]
        candidates = _Candidates(*map(torch.cat, zip(*parts)))
        self.blend_weights = _fit_filter(candidates, graph.item_degree)

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 4 * self.eigenvectors.nbytes + 600 * self.num_users + 50 * num_edges

    def _monomials(self) -> dict[str, Tensor]:
        return {c: self.eigenvalues**power for power, c in enumerate(_POLYNOMIAL)}


class FilterScorer(LinearScorer):
    """Scores by ``hop`` times one hop, plus the eigenvectors with their ``gains``."""

    def __init__(
        self,
        graph: InteractionGraph,
        eigenvectors: Tensor,
        gains: Tensor | None,
        hop: float,
        power: float,
    ) -> None:
        super().__init__(graph.user_items)
        self.eigenvectors, self.gains, self.hop = eigenvectors, gains, hop
        self.by_user, self.by_item = graph.derived(_normalized)
        degree = graph.item_degree.clamp(min=1)
        self.input_scale, self.output_scale = degree**-_INPUT_POWER, degree**power

    def product(self, rows: SparseRows) -> Tensor:
        return self._filter(self._scaled(rows)).mul_(self.output_scale)

    def score_few(self, histories: SparseRows) -> Tensor | None:
        """Like :meth:`score_histories`, but reads only the edges that the hop reaches.
        Returns :obj:`None` where the histories or those edges are too many."""
        if not are_few(histories):
            return None
        rows = self._scaled(histories)
        hop = path_sums(rows, self.by_item, self.by_user)
        if hop is None or self.gains is None:
            return None
        mixed = (rows.matmul(self.eigenvectors) * self.gains).numpy()
        rank = mixed.nonzero()[1].max(initial=-1) + 1
        vectors = self.eigenvectors.numpy()[:, :rank]
        scores = self.hop * hop + np.array([vectors @ own[:rank] for own in mixed])
        return torch.from_numpy(scores * self.output_scale.numpy())

    def parts(self, history: SparseRows, item: int) -> Tensor:
        """The filter is symmetric, so the item's row holds each part of one history."""
        row = self._filter(self.one_hot(history.col.new_tensor([item])))[0]
        parts = history.value * (row * self.input_scale)[history.col]
        return parts * self.output_scale[item]

    def _scaled(self, rows: SparseRows) -> SparseRows:
        return rows.with_values(rows.value * self.input_scale[rows.col])

    def _filter(self, rows: SparseRows) -> Tensor:
        if self.gains is None:
            scores = rows.value.new_zeros(rows.num_rows, rows.num_cols)
        else:
            scores = linear(
                rows.matmul(self.eigenvectors) * self.gains, self.eigenvectors
            )
        if not self.hop:
            return scores
        num_nodes = self.by_item.num_rows + self.by_item.num_cols
        size = block_size(CACHED_COLUMNS, scores.device, num_nodes)
        for start in range(0, rows.num_rows, size):
            some = slice(start, start + size)
            users = rows.row_range(some).matmul_sparse(self.by_item)
            scores[some].add_(self.by_item.matmul(users.T).T, alpha=self.hop)
        return scores


def _normalized(graph: InteractionGraph) -> tuple[SparseRows, SparseRows]:
    by_user = graph.normalize(graph.user_items)
    return by_user, by_user.transpose()


class _Candidates(NamedTuple):
    """Each user's best items under the default coefficients, best first. ``terms`` is
    ``[users, items, terms]``, and ``scores`` is minus infinity for excluded items."""

    items: Tensor
    scores: Tensor
    terms: Tensor
    is_target: Tensor


def _candidates(
    scorers: list[FilterScorer], users: Tensor, held_out: HeldOut
) -> _Candidates:
    terms = [scorer(users) for scorer in scorers]
    total = terms[0].clone()
    for term, weight in zip(terms[1:], _POLYNOMIAL.values()):
        total.add_(term, alpha=weight)
    excluded, targets = held_out.excluded.select(users), held_out.targets.select(users)
    total[excluded.row, excluded.col] = -torch.inf
    scores, items = top_k(total, min(_CANDIDATES, total.size(1)))
    # Of a user's many targets, an evenly spaced sample counts.
    stride = (targets.counts[targets.row] - 1) // _MAX_TARGETS + 1
    place = torch.arange(len(stride), device=users.device) - targets.ptr[targets.row]
    is_target = torch.zeros_like(total, dtype=torch.bool)
    is_target[targets.row, targets.col] = place % stride == 0
    is_target = is_target.gather(1, items) & (scores > -torch.inf)
    features = torch.stack([term.gather(1, items) for term in terms], dim=2)
    return _Candidates(items, scores, features, is_target)


def _fit_filter(candidates: _Candidates, degree: Tensor) -> Mapping[str, float]:
    """Minimises the softmax cross-entropy among each user's candidates, with the
    logarithm of the score as the logit. An L2 penalty keeps it near the defaults."""
    scale = 0.1 * float(candidates.scores[:, :20].clamp(min=0).mean()) or 1.0
    has_target = candidates.is_target.any(1)
    items, best, terms, is_target = (column[has_target] for column in candidates)
    terms, is_padding = terms / scale, best == -torch.inf
    targets = F.normalize(is_target.float(), p=1)
    log_degree = degree.clamp(min=1).log()[items]
    start = np.array([*_POLYNOMIAL.values(), 0.0, math.log(2)])

    @torch.enable_grad()
    def loss_and_slope(values: np.ndarray) -> tuple[float, np.ndarray]:
        x = terms.new_tensor(values).requires_grad_()
        scores = (terms[..., 0] + terms[..., 1:] @ x[:-2]) * (x[-2] * log_degree).exp()
        logits = x[-1].exp() * scores.relu().log1p()
        loss = F.cross_entropy(
            logits.masked_fill(is_padding, -1e4), targets, reduction='sum'
        )
        loss = (loss + (x - x.new_tensor(start)).square().sum()) / max(1, len(terms))
        (slope,) = torch.autograd.grad(loss, x)
        return float(loss.detach()), slope.cpu().double().numpy()

    from scipy.optimize import minimize  # It is slow to import, and only fits need it.

    *polynomial, power, _ = minimize(
        loss_and_slope,
        start,
        jac=True,
        method='L-BFGS-B',
        tol=1e-7,
        options={'maxiter': 40},
    ).x.tolist()
    return dict(zip(_POLYNOMIAL, polynomial)) | {'power': _INPUT_POWER + power}


SPECS = [
    ModelSpec(
        'graph-filter', GraphFilter, presets=('fast',), fast=FastPreset(width_for)
    )
]
