"""TIFU-KNN: a user's decayed item frequencies, blended with the nearest users'."""

import math

import torch
from torch import Tensor

from pyg_recdcl.models.solved.base import Axis, GraphModel, with_search
from pyg_recdcl.models.solved.visits import Visits
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.nn.scorers import Explanation, Scorer
from pyg_recdcl.ops.devices import block_size
from pyg_recdcl.ops.ranking import top_k
from pyg_recdcl.ops.sparse import CACHED_COLUMNS, SparseRows


class TIFUKNN(GraphModel):
    r"""Temporal item frequencies with nearest users (Hu, He, Gao and Zhang, 2020).

    A user's :math:`t` visits are cut, from the latest back, into groups of
    :math:`\lceil t / m \rceil`. A group is the mean of its baskets, each faded by
    :math:`r_b` for every later one in the group. The user's vector :math:`u` is the
    mean of the groups, each faded by :math:`r_g` for every later one. The scores are

    .. math::
        \alpha u + (1 - \alpha) \frac{1}{k} \sum_{v \in N_k(u)} v

    for the :math:`k` users of the graph who are nearest by Euclidean distance. A known
    user is one of those, and so scores as a stranger with the same events does. A
    basket holds its items' edge weights. Without times, a user has one basket.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        neighbors: :math:`k`. (default: 300)
        own_weight: :math:`\alpha`. (default: 0.7)
        visit_decay: :math:`r_b`. (default: 0.9)
        group_decay: :math:`r_g`. (default: 0.7)
        visit_groups: :math:`m`. (default: 7)
    """

    def __init__(
        self,
        num_users: int,
        num_items: int,
        neighbors: int = 300,
        own_weight: float = 0.7,
        visit_decay: float = 0.9,
        group_decay: float = 0.7,
        visit_groups: int = 7,
    ) -> None:
        super().__init__(num_users, num_items)
        self.neighbors = neighbors
        self.own_weight = own_weight
        self.visit_decay = visit_decay
        self.group_decay = group_decay
        self.visit_groups = visit_groups

    def frequencies(self, histories: SparseRows) -> SparseRows:
        """The vector of each user."""
        visits = Visits.of(histories)
        num_visits = visits.num_earlier + 1 + visits.num_later
        full_size = (num_visits - 1) // self.visit_groups + 1
        num_groups = (num_visits - 1) // full_size + 1
        group, place = visits.num_later // full_size, visits.num_later % full_size
        size = torch.minimum(full_size, num_visits - group * full_size)
        fade = self.visit_decay ** place.float() * self.group_decay ** group.float()
        return visits.weighted(fade / (size * num_groups))

    def scorer(self, graph: InteractionGraph) -> Scorer:
        return _NearestUserScorer(graph, self)


class _NearestUserScorer(Scorer):
    def __init__(self, graph: InteractionGraph, model: TIFUKNN) -> None:
        self.frequencies, self.own_weight = model.frequencies, model.own_weight
        self.vectors = vectors = model.frequencies(graph.dated_rows)
        self.by_item = vectors.transpose()
        is_empty = vectors.counts == 0  # Such a user would be near to everyone.
        squares = vectors.with_values(vectors.value.square()).row_sums()
        self.half_square = (squares / 2).masked_fill(is_empty, torch.inf)
        self.neighbors = min(model.neighbors, int((~is_empty).sum()))

    def __call__(self, users: Tensor) -> Tensor:
        return self._score(self.vectors.select(users))

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self._score(self.frequencies(histories))

    def _score(self, vectors: SparseRows) -> Tensor:
        scores = vectors.to_dense()
        num_nodes = self.vectors.num_rows + self.vectors.num_cols
        size = block_size(CACHED_COLUMNS, scores.device, num_nodes)
        for own in scores.split(size) if len(scores) else ():
            own.lerp_(self._mean_of_nearest(own), 1 - self.own_weight)
        return scores

    def _mean_of_nearest(self, own: Tensor) -> Tensor:
        # The least |u - v|² is the greatest u·v - |v|² / 2.
        closeness = self.vectors.matmul(own.T).T.contiguous().sub_(self.half_square)
        nearest = top_k(closeness, self.neighbors, ordered=False)[1]
        shares = own.new_zeros(self.vectors.num_rows, len(own))
        return self.by_item.matmul(shares.scatter_(0, nearest.T, 1 / self.neighbors)).T

    def explain(self, user: int, item: int) -> Explanation:
        own = self.vectors.row_range(slice(user, user + 1))
        of_others = float(self._mean_of_nearest(own.to_dense())[0, item])
        return Explanation(
            self.own_weight * own.value * (own.col == item),
            reasons={'popular with similar users': (1 - self.own_weight) * of_others},
        )


def _choices(*values: float, first: float) -> Axis:
    start = values.index(first)
    steps = range(-start, len(values) - start)
    return Axis(steps, lambda graph, step: values[start + step])


def _neighbors(graph: InteractionGraph, step: int) -> int:
    return math.ceil(math.sqrt(graph.num_users) * 2**step)


_AXES = {
    'neighbors': Axis(range(-3, 5), _neighbors),
    'own_weight': _choices(0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.8, 0.9, 0.97, first=0.7),
    'group_decay': _choices(0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0, first=0.7),
    'visit_decay': _choices(0.3, 0.5, 0.7, 0.9, 1.0, first=0.9),
    'visit_groups': _choices(1, 2, 3, 5, 7, 11, 19, first=7),
}
_SPEC = ModelSpec('tifu-knn', TIFUKNN, {'metric': 'both@20'}, presets=('fast',))
SPECS = [with_search(_SPEC, _AXES, search_users=5000)]
