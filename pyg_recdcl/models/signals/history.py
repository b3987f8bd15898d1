"""Some users' pasts. All weighting of pairs by their recency is in this file."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from pyg_recdcl.models.sizing import MAX_HISTORY_ITEMS
from pyg_recdcl.models.solved.visits import count_later_visits, find_entries
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.timeline import DatedRows, SegmentedRows, Timeline
from pyg_recdcl.ops.sparse import SparseRows

T = TypeVar('T')

NUM_USER_FEATURES, IDLE_FEATURE = 4, 2  # The second is a place among the features.
_OLDEST_WEIGHT = 0.1
_SHORT_ITEMS = 40  # Lighter items cost time and change little.


def faded(timeline: Timeline, age: Tensor, half_life: float | None) -> Tensor:
    """Halves with each half-life, down to a floor. What is newer than now counts 1."""
    return _OLDEST_WEIGHT + timeline.fade(age.clamp(min=0), half_life)


def faded_weights(graph: InteractionGraph, half_life: float | None) -> Tensor:
    return graph.weights * faded(graph.timeline, graph.timeline.age, half_life)


def faded_graph(graph: InteractionGraph, half_life: float | None) -> InteractionGraph:
    """The graph in which recent pairs weigh more. The mean weight is 1, so a half-life
    moves weight and leaves the total alone."""
    weight = faded_weights(graph, half_life)
    return graph.with_weights(weight / weight.mean().clamp(min=1e-30))


class History:
    """All that a signal may know of some users, whether the graph has them or not.
    A visit is a user's events of one moment.

    Args:
        rows: Each user's items and events.
        graph: The graph whose last event is now.
        half_life: How long before a user's latest event another counts half.
        users: The graph's users that these are, if they are.
    """

    def __init__(
        self,
        rows: DatedRows,
        graph: InteractionGraph,
        half_life: float | None,
        users: Tensor | None = None,
    ) -> None:
        self.rows, self.users, self.half_life = rows, users, half_life
        self.timeline, self._is_dated = graph.timeline, 'time' in graph.columns
        self._graph = graph
        self._derived: dict[Callable, Any] = {}

    def __len__(self) -> int:
        return self.rows.num_rows

    def derived(self, make: Callable[['History'], T]) -> T:
        """``make(self)``, which is worked out once for all signals."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return self._derived[make]

    @cached_property
    def long(self) -> SparseRows:
        """Each item's share of the user's whole history, by recency."""
        weight = faded(self.timeline, self._age_for_user, self.half_life)
        return self._shares(weight, MAX_HISTORY_ITEMS)

    @cached_property
    def short(self) -> SparseRows:
        """Each item's share of the user's last few visits."""
        half_life = self.half_life and self.half_life / 8
        weight = faded(self.timeline, self._age_for_user, half_life)
        by_visits = 0.5 ** self.visits_since.clamp(max=40)
        return self._shares(weight * by_visits, _SHORT_ITEMS)

    @cached_property
    def normalized(self) -> SparseRows:
        """The rows, scaled as the graph's adjacency scales them."""
        return self._graph.normalize(self.rows)

    @cached_property
    def segments(self) -> SparseRows:
        """The segments that each user is known to be in."""
        if isinstance(self.rows, SegmentedRows):
            return self.rows.segments
        of_graph = self._graph.user_segments
        if self.users is not None:
            return of_graph.select(self.users)
        no_pairs = self._graph.edge_index[:, :0]
        return SparseRows.from_pairs(no_pairs, (len(self), of_graph.num_cols))

    @cached_property
    def features(self) -> Tensor:
        """For each user: items, visits, idle time and the share of repeats."""
        rows = self.rows
        items = rows.counts.float()
        idle = self._latest_age.clamp(min=0) / self.timeline.share(self.half_life)
        repeats = rows.with_values((rows.count > 1).float()).row_sums()
        columns = items.log1p(), self.visits.log1p(), (idle.clamp(max=10) + 0.005).log()
        return torch.stack([*columns, repeats / (items + 1)], dim=1)

    @cached_property
    def visits(self) -> Tensor:
        """The number of each user's visits."""
        later, row = self.visits_after_event, self.rows.events.row
        return scatter(later + 1, row, dim_size=len(self), reduce='max')

    @cached_property
    def visits_after_event(self) -> Tensor:
        """For each event, the number of its user's later visits."""
        return count_later_visits(self.rows.events).float()

    @cached_property
    def visits_since(self) -> Tensor:
        """For each item of a user, the number of visits after its last event."""
        return self.by_item(self.visits_after_event, 'min')

    def by_item(self, values: Tensor, reduce: str = 'sum') -> Tensor:
        """Reduces a value for each event to one for each item of a user."""
        size = self.rows.num_entries
        return scatter(values, self._entry_of_event, dim_size=size, reduce=reduce)

    @cached_property
    def _entry_of_event(self) -> Tensor:
        return find_entries(self.rows, self.rows.events.row, self.rows.events.col)

    @cached_property
    def _latest_age(self) -> Tensor:
        return scatter(self.rows.age, self.rows.row, dim_size=len(self), reduce='min')

    @cached_property
    def _age_for_user(self) -> Tensor:
        return self.rows.age - self._latest_age[self.rows.row]

    def _shares(self, weight: Tensor, most: int) -> SparseRows:
        rows = self.rows.with_values(self.rows.value * weight)
        return as_shares(heaviest(rows, most) if self._is_dated else rows)


def as_shares(rows: SparseRows) -> SparseRows:
    """Scales each row to a sum of 1. A row of zeros stays as it is."""
    return rows.with_values(rows.value / rows.row_sums().clamp(min=1e-30)[rows.row])


def order_within_rows(rows: SparseRows, keys: Tensor) -> Tensor:
    """Sorts each row's entries by rising keys, and leaves the rows in place. Ties are
    broken by a hash of the column and of the row's length, so the order of the
    entries plays no part, and no item wins its ties in every row."""
    mixed = (rows.col + 1) * (2654435761 + 40503 * rows.counts[rows.row]) % 1000003
    order = mixed.int().argsort(stable=True)
    order = order[keys[order].argsort(stable=True)]
    return order[rows.row[order].int().argsort(stable=True)]


def places_in_rows(rows: SparseRows) -> Tensor:
    """For each entry, how many others of its row come before it."""
    return torch.arange(rows.num_entries, device=rows.col.device) - rows.ptr[rows.row]


def heaviest(rows: SparseRows, most: int) -> SparseRows:
    """Sets all but each row's ``most`` largest values to 0."""
    # On an accelerator, a needless sort costs less than waiting for the longest row.
    if not rows.num_entries or (rows.col.is_cpu and int(rows.counts.max()) <= most):
        return rows
    order, is_light = order_within_rows(rows, -rows.value), places_in_rows(rows) >= most
    is_light = torch.empty_like(is_light).scatter_(0, order, is_light)
    return rows.with_values(rows.value.masked_fill(is_light, 0))
