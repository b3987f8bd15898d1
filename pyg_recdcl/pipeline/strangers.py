"""Users who first appear after a cut. Each of their items can be predicted from those
before it, given as a plain list. The model learns none of these events at that cut."""

from dataclasses import replace
from typing import Any, cast

import pandas as pd
import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl._pairs import VALID
from pyg_recdcl.data.edges import RATES, bipartite_graph, edge_columns, graph_size
from pyg_recdcl.data.event_log import event_log_of
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.evaluation.evaluator import Evaluator, Score
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.period_model import Halves
from pyg_recdcl.models.signals.history import order_within_rows, places_in_rows
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.calibrated import HeldOut
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.nn.timeline import DatedRows, Timeline
from pyg_recdcl.ops.sparse import SparseRows

STRANGERS_COUNT = (
    'Few users come back, so new users are scored too: each of their items is '
    'predicted from those before it.'
)
# The time between the items of a plain list, as a share of the log's span. It gives
# them an order, and is too short for any of them to fade.
LIST_STEP = 1e-6
# Strangers count if they outnumber the known users so many times. A smaller lead will
# do if those are too few for a sound score.
_LEAD, _LEAD_OVER_FEW, ENOUGH_USERS = 4, 2, 100
_MOST_QUERIES, _LONGEST_HISTORY = 10_000, 100
_MOST_AGE = 1e6  # A mistyped time must not overflow a float.


def next_item_queries(
    past: InteractionData, graph: HeteroData, events: InteractionData
) -> HeteroData | None:
    """A graph with a user for each query: its edges are a stranger's first events, and
    its target is the next one. There is none where many users come back.

    Args:
        past: What was known at the cut.
        graph: Its graph, with the targets of known users.
        events: The events after the cut, of users whom that graph has no edge of.
    """
    _, user, sizes = events.pairs[0].unique(return_inverse=True, return_counts=True)
    known = users_with_targets(graph)
    if (sizes > 1).sum() <= known * (
        _LEAD if known >= ENOUGH_USERS else _LEAD_OVER_FEW
    ):
        return None
    places, shape = torch.arange(len(events)), (len(sizes), len(past.items))
    rows = SparseRows.from_entries(user, events.pairs[1], places, shape)
    keys = events.columns.get('time', places)[rows.value]
    events, step = (
        events.select(rows.value[order_within_rows(rows, keys)]),
        places_in_rows(rows),
    )

    targets = places[(step > 0) & (step <= _LONGEST_HISTORY)]
    drawn = torch.randperm(len(targets), generator=torch.Generator().manual_seed(0))
    targets = targets[drawn[:_MOST_QUERIES].sort().values]
    query = torch.repeat_interleave(step[targets] + 1)
    steps_back = (step[targets] + 1).cumsum(0)[query] - 1 - torch.arange(len(query))
    source = targets[query] - steps_back
    lists, timeline = events.select(source), _timeline(graph)
    columns = {
        n: v for n, v in lists.columns.items() if n not in ('count', 'last_time')
    }
    columns['time'] = (
        timeline.now + LIST_STEP * timeline.span * (step[source] + 1.0).double()
    )
    queries = InteractionData(
        Vocabulary(pd.RangeIndex(2 * len(targets))),
        past.items,
        # A stranger's queries are all even or all odd, and so in one CrossFit half.
        torch.stack([2 * query + rows.row[source] % 2, lists.pairs[1]]),
        (VALID * (steps_back == 0)).to(torch.int8),
        columns,
        clock=past.clock,
        repeats=past.repeats,
    )
    is_known = lists.pairs[1] < len(past.items)
    return queries.select(is_known | (steps_back == 0)).held_out_graph(VALID)


def users_with_targets(graph: HeteroData) -> int:
    """Their number. A target counts even if it is too new to be ranked."""
    store = graph[RATES]
    if 'unrankable_targets' not in store:  # Nothing is held out.
        return 0
    return len(
        torch.cat([store.edge_label_index[0], store.unrankable_targets]).unique()
    )


class StrangerEvaluator(Evaluator):
    """Scores the ``queries`` of :func:`next_item_queries` beside the known users. They
    are numbered after those users."""

    def __init__(self, graph: HeteroData, queries: HeteroData, **options: Any) -> None:
        self._first, num_items = graph_size(graph, RATES)
        known, later = graph[RATES], queries[RATES]
        shift = torch.tensor([[self._first], [0]])
        pairs = {
            name: torch.cat([known[name], later[name] + shift], dim=1)
            for name in ('edge_index', 'edge_label_index', 'exclude_index')
        }
        num_users = self._first + queries['user'].num_nodes
        both = bipartite_graph(pairs['edge_index'], num_users, num_items)
        missed = known.unrankable_targets, later.unrankable_targets + self._first
        both[RATES].update(pairs | {'unrankable_targets': torch.cat(missed)})
        both[RATES].allows_repeats = later.get('allows_repeats', False)
        super().__init__(both, **options)
        self.edge_index = known.edge_index.to(self.edge_index.device)
        self._messages = graph, None, RATES
        self._histories = rows_at(_timeline(graph), queries, self.edge_index.device)

    def held_out(self) -> HeldOut:
        whole = super().held_out()
        users, queries = self._apart(whole.users)
        return replace(whole, users=users, queries=queries, histories=self._histories)

    def _apart(self, users: Tensor) -> tuple[Tensor, Tensor]:
        return users[users < self._first], users[users >= self._first]

    def _scorer(self, model: RankingModel | Score) -> Score:
        if isinstance(model, Halves):
            return Halves([self._scorer(half) for half in model.scorers])
        if isinstance(model, Scorer):
            scorer = model
        else:  # A plain function could not read histories.
            trained = cast(RankingModel, model)
            scorer = trained.scorer(self.graph_for(trained))

        def score(users: Tensor) -> Tensor:
            known, queries = self._apart(users)
            parts = [scorer(known)] if len(known) else []
            if len(queries):
                parts.append(self._score_queries(scorer, queries - self._first))
            return torch.cat(parts)

        return score

    def _score_queries(self, scorer: Scorer, queries: Tensor) -> Tensor:
        try:
            return scorer.score_histories(self._histories.select(queries))
        except UnsupportedError:  # Such a model has only best-sellers for a stranger.
            buyers = self.edge_index[1].bincount(minlength=self.shape[1])
            return buyers.float().repeat(len(queries), 1)


def rows_at(
    timeline: Timeline,
    lists: HeteroData,
    device: torch.device,
    weight: Tensor | None = None,
) -> DatedRows:
    """The users of ``lists``, as histories for a model whose graph has ``timeline``."""
    graph = InteractionGraph(
        lists[RATES].edge_index.to(device),
        *graph_size(lists, RATES),
        edge_weight=weight,
        columns=edge_columns(lists, RATES),
        event_log=event_log_of(lists, RATES),
    )
    graph.timeline = _SharedTimeline(graph, timeline)
    return graph.dated_rows


def _timeline(graph: HeteroData) -> Timeline:
    return Timeline(edge_columns(graph, RATES), graph[RATES].edge_index)


class _SharedTimeline(Timeline):
    """The ages of a graph's edges, by the present and the span of another timeline."""

    def __init__(self, graph: InteractionGraph, other: Timeline) -> None:
        self._other = other
        super().__init__(graph.columns, graph.edge_index)
        self.now, self.span = other.now, other.span

    def age_of(self, time: Tensor) -> Tensor:
        return self._other.age_of(time).clamp(-_MOST_AGE, _MOST_AGE)
