"""A cut parts a log into a past to learn from and the targets that follow it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl._pairs import TRAIN, VALID
from pyg_recdcl.data.edges import RATES, edge_columns, graph_size, whole_edges
from pyg_recdcl.data.event_log import event_log_of
from pyg_recdcl.data.transforms import AmountWeight
from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.item_inputs import ItemInputs
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import evaluating
from pyg_recdcl.pipeline.strangers import StrangerEvaluator, next_item_queries

_MAX_SCORES, _LEAST_USERS = 2_000_000_000, 20_000


@dataclass(eq=False)
class Cut:
    """All that was known when a held-out part began, with that part as targets. The
    steps of a fit share it, so that its events are merged into pairs only once.

    Attributes:
        data: The events, as ``InteractionData.as_of`` gives them.
        part: The held-out part. It may be empty.
        later_events: Events that take the place of that part's own.
    """

    data: InteractionData
    part: int
    later_events: InteractionData | None = None

    @cached_property
    def graph(self) -> HeteroData:
        """The past as edges, and the targets as ``edge_label_index``."""
        part = self.part if self._has_events else TRAIN
        return self.data.graph(part, self.later_events)

    @cached_property
    def queries(self) -> HeteroData | None:
        """Where few users come back, the next items of those who came after the cut."""
        if self.data.clock is Clock.NONE or not self._has_events:
            return None
        if (events := self.later_events) is None:
            events = self.data.strangers or self.data
            events = events.select(events.part == self.part)
        known = self.graph[RATES].edge_index[0]
        is_known = known.bincount(minlength=len(events.users))[events.pairs[0]] > 0
        return next_item_queries(self.data, self.graph, events.select(~is_known))

    @property
    def has_known_targets(self) -> bool:
        return self._has_events and bool(self.graph[RATES].edge_label_index.numel())

    @property
    def has_targets(self) -> bool:
        return self.has_known_targets or self.queries is not None

    def evaluator(self, **options: Any) -> Evaluator:
        """Takes the options of :class:`Evaluator`. The cut must have targets."""
        if self.queries is None:
            return Evaluator(self.graph, **options)
        return StrangerEvaluator(self.graph, self.queries, **options)

    def with_amount_power(self, power: float | None) -> 'Cut':
        """The same cut, with its edges weighted by their amounts to this power."""
        if (power := power or 0.0) == self.data.amount_power:
            return self
        cut = replace(self, data=replace(self.data, amount_power=power))
        if not self.data.amount_power and 'amount' in self.graph[RATES]:
            cut.graph = AmountWeight(power)(self.graph)
        return cut

    def free_graph(self) -> None:
        vars(self).pop('graph', None)
        vars(self).pop('queries', None)

    @property
    def _has_events(self) -> bool:
        if self.later_events is not None:
            return len(self.later_events) > 0
        logs = filter(None, [self.data, self.data.strangers])
        return any((log.part == self.part).any() for log in logs)


@dataclass(frozen=True)
class Period:
    """A cut on a device, ready for lists to be scored against its targets."""

    part: int
    graph: InteractionGraph
    evaluator: Evaluator

    @classmethod
    def after(
        cls,
        cut: Cut,
        device: torch.device,
        group: ProcessGroup = SINGLE_PROCESS,
        most_users: int | None = None,
        metric: str | None = None,
    ) -> Self | None:
        """Returns :obj:`None` for a cut without targets. By default, users are sampled
        only where scoring all of them would take longer than a fit."""
        if not cut.has_targets:
            return None
        everyone = cut.evaluator(metric=metric, device=device, group=group)
        affordable = max(_LEAST_USERS, _MAX_SCORES // everyone.shape[1])
        if cut.part == VALID and affordable < len(everyone.users):
            affordable //= 2  # These are still as many as the weights learn from.
        evaluator = everyone.sample(most_users or affordable)
        return cls(cut.part, prepared_graph(cut.graph, device), evaluator)

    @property
    def num_queries(self) -> int:
        """How many of the scored lists are for a stranger's next item."""
        return int((self.evaluator.users >= self.graph.num_users).sum())

    @torch.no_grad()
    def top_items(self, model: RankingModel) -> Tensor:
        with evaluating(model):
            return self.evaluator.top_items(model.scorer(self.graph))


def prepared_graph(graph: HeteroData, device: torch.device) -> InteractionGraph:
    """A graph's edges and features, in the form in which any model reads them."""
    edge_index, weight = whole_edges(graph, RATES)
    prepared = InteractionGraph(
        edge_index.to(device),
        *graph_size(graph, RATES),
        None if weight is None else weight.to(device),
        edge_columns(graph, RATES),
        ItemInputs.of(graph, RATES, device),
        event_log_of(graph, RATES),
        getattr(graph, 'segments', None),
    )
    prepared.other_relations = getattr(graph, 'other_relations', None)
    return prepared
