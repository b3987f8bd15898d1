"""Users' events, grouped into visits, for the models that read their order."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from pyg_recdcl.data.edges import pair_keys
from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.sparse import SparseRows


def count_later_visits(events: SparseRows) -> Tensor:
    """For each event, the number of its user's later visits. ``events`` has a row for
    each user, and ages as its values."""
    order = events.value.argsort(stable=True)
    order = order[events.row[order].int().argsort(stable=True)]
    age = events.value[order]
    visit = (age != age.roll(1)).cumsum(0)
    later = visit - visit[events.ptr[events.row]]
    return torch.empty_like(later).index_copy_(0, order, later)


def find_entries(histories: SparseRows, user: Tensor, item: Tensor) -> Tensor:
    """The entry of ``histories`` that holds each pair."""
    keys, entries = pair_keys(histories.row, histories.col).sort()
    return entries[torch.searchsorted(keys, pair_keys(user, item))]


@dataclass(frozen=True, eq=False)
class Visits:
    """The visits of some users, user by user and the latest first. A visit is all of
    a user's events at one time, and holds an item once.

    Attributes:
        histories: The users' items.
        visit: The visit of each purchase.
        entry: The entry of ``histories`` that each purchase belongs to.
        num_later: For each purchase, the number of its user's later visits.
        num_earlier: The same for the earlier visits.
    """

    histories: SparseRows
    visit: Tensor
    entry: Tensor
    num_later: Tensor
    num_earlier: Tensor

    @classmethod
    def of(cls, histories: SparseRows) -> 'Visits':
        """Rows without dates are one visit each."""
        if not isinstance(histories, DatedRows):
            histories = DatedRows.undated(histories)
        events, width = histories.events, histories.num_cols
        later = count_later_visits(events)
        visits = scatter(later + 1, events.row, 0, events.num_rows, reduce='max')
        latest = visits.cumsum(0) - visits

        purchases = ((latest[events.row] + later) * width + events.col).unique()
        visit, item = purchases // width, purchases % width
        user = torch.repeat_interleave(visits)[visit]
        num_later = visit - latest[user]
        entry = find_entries(histories, user, item)
        return cls(histories, visit, entry, num_later, visits[user] - 1 - num_later)

    def baskets(self) -> SparseRows:
        """A row for each visit, with the values that its items have in a history."""
        rows, num_visits = self.histories, len(self.visit.unique_consecutive())
        return SparseRows.from_entries(
            self.visit,
            rows.col[self.entry],
            rows.value[self.entry],
            (num_visits, rows.num_cols),
        )

    def weighted(self, weight: Tensor) -> SparseRows:
        """The histories, each entry times the sum of its purchases' ``weight``."""
        value = self.histories.value
        total = torch.zeros_like(value).index_add_(0, self.entry, weight.to(value))
        return self.histories.with_values(value * total)
