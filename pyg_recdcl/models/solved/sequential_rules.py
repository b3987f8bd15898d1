"""Sequential rules: what followed the items of a user's last visit."""

import torch
from torch import Tensor

from pyg_recdcl.models.solved.base import Axis, SolvedModel, with_search
from pyg_recdcl.models.solved.item_item import ItemScorer, neighbor_rows
from pyg_recdcl.models.solved.visits import Visits
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.nn.scorers import Explanation, Scorer
from pyg_recdcl.ops.ranking import top_k
from pyg_recdcl.ops.sparse import SparseRows

NEXT_ITEM_BASELINE = 'sequential-rules'  # Reports show it beside next-item scores.
_RULES_AT_ONCE = 1 << 22
_TIE_BREAK = 1e-3  # What the most popular item gains; rules alone leave many ties.


class SequentialRules(SolvedModel):
    r"""Sequential rules (Ludewig and Jannach, 2018). The rule :math:`a \to b` gains
    :math:`1 / d` whenever a user takes :math:`b` :math:`d` visits after :math:`a`. An
    item's score is the sum of its rules from the items of the user's last visit, and
    popularity breaks ties. With edge weights, an item counts by its weight throughout.

    Where no user has two visits there is no order. A rule then gains 1 from each user
    who has both items, as the same paper's association rules do.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        window: The largest :math:`d`. (default: 8)
        neighbors: The number of rules that each item keeps. (default: 100)
    """

    targets: Tensor
    weight: Tensor

    def __init__(
        self, num_users: int, num_items: int, window: int = 8, neighbors: int = 100
    ) -> None:
        super().__init__(num_users, num_items)
        self.window = window
        shape = (num_items, min(neighbors, num_items))
        self.register_buffer('targets', torch.zeros(shape, dtype=torch.int32))
        self.register_buffer('weight', torch.zeros(shape))

    def solve(self, graph: InteractionGraph) -> None:
        visits = graph.derived(_visits)
        baskets, has_order = visits.baskets(), bool(visits.num_later.any())
        leads_to = self._later_visits(visits) if has_order else baskets.transpose()
        step = max(1, _RULES_AT_ONCE // self.num_items)
        for start in range(0, self.num_items, step):
            items = slice(start, start + step)
            rules = leads_to.row_range(items).matmul_sparse(baskets)
            if not has_order:
                rules.diagonal(start).zero_()
            self.weight[items], self.targets[items] = top_k(rules, self.weight.size(1))

    def _later_visits(self, visits: Visits) -> SparseRows:
        """For each item, the visits within the window after it, by 1 / distance."""
        reach = visits.num_later.clamp(max=self.window)
        purchase = torch.repeat_interleave(reach)
        distance = reach.cumsum(0)[purchase] - torch.arange(
            len(purchase), device=reach.device
        )
        entry = visits.entry[purchase]
        return SparseRows.from_entries(
            visits.histories.col[entry],
            visits.visit[purchase] - distance,
            visits.histories.value[entry] / distance,
            (self.num_items, int(visits.visit[-1]) + 1),
        )

    def scorer(self, graph: InteractionGraph) -> Scorer:
        rules = neighbor_rows(self.targets.long(), self.weight).without_zeros()
        return _RuleScorer(graph, rules)

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 15 * self.weight.nbytes + 80 * num_edges * self.window


def next_item_scorer(graph: InteractionGraph) -> Scorer:
    """The rules of a graph, at their defaults."""
    rules = SequentialRules(graph.num_users, graph.num_items).to(graph.device)
    rules.solve(graph)
    return rules.scorer(graph)


def _visits(graph: InteractionGraph) -> Visits:
    return Visits.of(graph.dated_rows)


def _last_visit(visits: Visits) -> SparseRows:
    return visits.weighted(visits.num_later == 0)


class _RuleScorer(ItemScorer):
    """A history counts only by its last visit, and popularity is added."""

    def __init__(self, graph: InteractionGraph, rules: SparseRows) -> None:
        super().__init__(_last_visit(graph.derived(_visits)), rules)
        self.tie_break = _TIE_BREAK * graph.item_counts / graph.item_counts.max()

    def __call__(self, users: Tensor) -> Tensor:
        return self._score(self.histories.select(users))

    def score_histories(self, histories: SparseRows) -> Tensor:
        return self._score(_last_visit(Visits.of(histories)))

    def explain(self, user: int, item: int) -> Explanation:
        reasons = {'popular': float(self.tie_break[item])}
        return Explanation(super().explain(user, item).parts, reasons=reasons)

    def _score(self, last_visits: SparseRows) -> Tensor:
        return self.product(last_visits.without_zeros()).add_(self.tie_break)


_AXES = {
    'window': Axis(range(-3, 4), lambda graph, step: round(8 * 2**step)),
    'neighbors': Axis(range(-3, 4), lambda graph, step: round(100 * 2**step)),
}
_SPEC = ModelSpec(
    NEXT_ITEM_BASELINE, SequentialRules, {'metric': 'both@20'}, presets=('fast',)
)
SPECS = [with_search(_SPEC, _AXES)]
