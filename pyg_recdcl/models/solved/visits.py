"""Users' events, grouped into visits, for the baselines that read their order."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.sparse import SparseRows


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
        order = events.value.argsort(stable=True)
        order = order[events.row[order].argsort(stable=True)]
        user, item, age = events.row[order], events.col[order], events.value[order]
        is_first = torch.ones_like(user, dtype=torch.bool)
        is_first[1:] = (user[1:] != user[:-1]) | (age[1:] != age[:-1])
        visitor = user[is_first]

        purchases = ((is_first.cumsum(0) - 1) * width + item).unique()
        visit, item = purchases // width, purchases % width
        user = visitor[visit]
        pairs, entries = (histories.row * width + histories.col).sort()
        return cls(
            histories,
            visit,
            entry=entries[torch.searchsorted(pairs, user * width + item)],
            num_later=visit - torch.searchsorted(visitor, user),
            num_earlier=torch.searchsorted(visitor, user, right=True) - 1 - visit,
        )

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
