"""A low-rank projection of item-item weights into vectors. This is our addition."""

import torch
from torch import Tensor

from pyg_recdcl.models.sizing import MAX_PROJECTION_ITEMS
from pyg_recdcl.models.solved.ease import ROUGH_STEPS, SparseEASE
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Explanation, VectorScorer
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.devices import as_float64
from pyg_recdcl.ops.solvers import orthonormal, principal_axes, regression
from pyg_recdcl.ops.sparse import SparseRows

_NEIGHBORS = 100
_ITERATIONS = 3
_NULL = 1e-6  # Below this share of the largest, an eigenvalue is rounding.


class LowRankProjection(torch.nn.Module):
    r"""Turns vectors :math:`P, Q` into others of the same size, whose products are
    the projection of

    .. math::
        S = P Q^\top + w X B

    on its leading singular vectors. :math:`X` holds the interactions, and :math:`B`
    the squared weights of a :class:`SparseEASE`. :math:`S` is never written out. A
    user's new vector is linear in the old one and in the user's items, so new users
    and explanations need nothing more.

    Args:
        num_items: The number of items.
        embedding_dim: The size of a vector.
        link_weight: :math:`w`.
    """

    item_emb: Tensor
    from_vectors: Tensor
    from_items: Tensor

    def __init__(self, num_items: int, embedding_dim: int, link_weight: float) -> None:
        super().__init__()
        self.link_weight = link_weight
        self.register_buffer('item_emb', torch.zeros(num_items, embedding_dim))
        self.register_buffer('from_items', torch.zeros(num_items, embedding_dim))
        self.register_buffer('from_vectors', torch.zeros(embedding_dim, embedding_dim))

    def reset_parameters(self) -> None:
        for buffer in self.buffers():
            buffer.zero_()

    def forward(self, base: VectorScorer) -> VectorScorer:
        return _ProjectedScorer(base, self)

    def embed(self, user_emb: Tensor, histories: SparseRows) -> Tensor:
        """The new vectors of users, from their old ones and their items."""
        of_vectors = linear(user_emb, self.from_vectors.T)
        return of_vectors.add_(histories.matmul(self.from_items))

    def split(self, history: SparseRows, target: Tensor) -> tuple[Tensor, Tensor]:
        """Splits the product of one user's new vector with ``target``. Returns each
        item's direct part, and the target whose product with the old vector is the
        rest."""
        parts = history.value * (self.from_items[history.col] @ target)
        return parts, self.from_vectors @ target

    @torch.no_grad()
    def fit(self, base: VectorScorer, iterations: int = _ITERATIONS) -> None:
        """Finds the singular vectors by subspace iteration. The new item vectors are
        rotated to lie near the previous ones, so that features keep their meaning."""
        graph, users, items = base.graph, base.user_emb, base.item_emb
        weights = graph.derived(item_item_weights)
        weights = weights.with_values(self.link_weight * weights.value)
        previous = self.item_emb if self.item_emb.any() else items

        def scores_times(x: Tensor) -> Tensor:
            product = graph.user_items.matmul(weights.matmul(x))
            return product.add_(linear(users, linear(x.T, items.T)))

        def transposed_times(x: Tensor) -> Tensor:
            product = weights.transpose().matmul(graph.item_users.matmul(x))
            return product.add_(linear(items, linear(x.T, users.T)))

        basis = orthonormal(previous)
        for _ in range(iterations):
            basis = orthonormal(transposed_times(scores_times(basis)))
        squares, axes = principal_axes(scores_times(basis))
        basis = linear(basis, axes)
        # Users and items each take the root of a singular value, as in iALS.
        roots = squares**0.25
        # No known user points along a null direction, but a new one may, and must not
        # be magnified there.
        is_null = squares <= _NULL * squares.max()
        basis, roots = basis * ~is_null, roots.masked_fill(is_null, 1)
        rotation = _rotation(basis * roots, previous)
        inverse = linear(basis / roots, rotation.T)
        self.item_emb.copy_(linear(basis * roots, rotation.T))
        self.from_vectors.copy_(linear(items.T, inverse.T))
        self.from_items.copy_(weights.matmul(inverse))

    @torch.no_grad()
    def follow(self, before: Tensor, after: Tensor, items: Tensor) -> None:
        """Moves some items as their base vectors have moved, by the linear map that
        best explains all items. New ones, which ``before`` lacks, start from 0."""
        known = len(before)
        earlier = before[items.clamp(max=known - 1)] * (items < known).unsqueeze(1)
        mapping = regression(before, self.item_emb[:known])
        self.item_emb[items] += (after[items] - earlier) @ mapping


def item_item_weights(graph: InteractionGraph) -> SparseRows:
    """The item-by-item matrix :math:`B`."""
    with torch.device(graph.edge_index.device):
        ease = SparseEASE(
            graph.num_users,
            graph.num_items,
            _NEIGHBORS,
            sharpness=2,
            max_targets=MAX_PROJECTION_ITEMS,
            steps=ROUGH_STEPS,
        )
    ease.solve(graph)
    return ease.weight_matrix()


def _rotation(x: Tensor, wanted: Tensor) -> Tensor:
    """The matrix with orthonormal rows that brings ``x`` closest to ``wanted``."""
    overlap = as_float64(linear(x.T, wanted.T))
    left, _, right = torch.linalg.svd(overlap, full_matrices=False)
    return (left @ right).to(x)


class _ProjectedScorer(VectorScorer):
    def __init__(self, base: VectorScorer, projection: LowRankProjection) -> None:
        self.base, self.projection = base, projection
        users = self.projection.embed(base.user_emb, base.graph.user_items)
        super().__init__(base.graph, users, projection.item_emb)

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return self.projection.embed(self.base.embed_histories(histories), histories)

    def explain_product(self, user: int, target: Tensor) -> Explanation:
        parts, base_target = self.projection.split(self.graph.history(user), target)
        return self.base.explain_product(user, base_target) + Explanation(parts)
