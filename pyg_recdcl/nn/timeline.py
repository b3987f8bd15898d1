"""When a graph's edges happened, and users' histories with those times."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from pyg_recdcl.data.edges import sorted_values
from pyg_recdcl.data.transforms import decay
from pyg_recdcl.errors import InputError
from pyg_recdcl.ops.sparse import SparseRows


class Timeline:
    """The edges' ages, counted back from the last event and never from the clock.
    Without times, every edge is of the present. A half-life is in the times' own
    unit; :obj:`None` means that nothing fades.

    Attributes:
        span: The time from the first event to the last. Ages are shares of it, so
            that no result depends on the unit.
        now: The time of the last event.
        age: The age of each edge's last event.
        first_age: The age of each edge's first event.
        count: The number of each edge's events.
    """

    def __init__(self, columns: Mapping[str, Tensor], edge_index: Tensor) -> None:
        size, device = edge_index.size(1), edge_index.device
        first = columns.get('time', torch.zeros(size, device='cpu')).double()
        last = columns.get('last_time', first).double()
        if first.shape != (size,) or not bool((first + last).isfinite().all()):
            raise InputError(f'time must be a finite number for each of {size} edges.')
        self.now = float(last.max()) if size else 0.0
        self.span = (self.now - float(first.min()) if size else 0.0) or 1.0
        self.age, self.first_age = (self.age_of(t).to(device) for t in (last, first))
        self.count = columns.get('count', torch.ones_like(first)).float().to(device)
        self._users = edge_index[0]

    def age_of(self, time: Tensor) -> Tensor:
        return ((self.now - time.double()) / self.span).float()

    def fade(self, age: Tensor, half_life: float | None) -> Tensor:
        return decay(age, self.share(half_life))

    def share(self, half_life: float | None) -> float:
        return torch.inf if half_life is None else float(f'{half_life / self.span:.9g}')

    def age_at(self, share: float) -> float:
        """The time within which the latest ``share`` of the edges lie; above 0."""
        ages = sorted_values(self.age.cpu())
        older = ages[int(share * len(ages)) :]
        older = older[older > 0]
        return self.span * (float(older[0]) if len(older) else 1.0)

    def recency(self, half_life: float | None) -> Tensor:
        """1 for an edge whose last event is now, and half that a half-life ago."""
        return self.fade(self.age, half_life)

    def recency_for_user(self, half_life: float | None) -> Tensor:
        """Like :meth:`recency`, but counted back from each user's own last event."""
        latest = scatter(self.age, self._users, reduce='min')
        return self.fade(self.age - latest[self._users], half_life)

    def decayed_count(self, half_life: float | None) -> Tensor:
        """The sum of the recencies of each edge's events, which are taken to be
        evenly spaced between the first and the last."""
        gap = (self.first_age - self.age) / (self.count - 1).clamp(min=1)
        rate = (gap * -math.log(2) / self.share(half_life)).clamp(max=-1e-12)
        return self.recency(half_life) * (rate * self.count).expm1() / rate.expm1()


@dataclass(frozen=True, eq=False)
class DatedRows(SparseRows):
    """Users' items, with the ``age``, ``first_age`` and ``count`` that each entry has
    in a :class:`Timeline`. The age of an event after the graph's last is negative.

    Attributes:
        events: The same rows with an entry for each event, whose value is its age.
    """

    age: Tensor
    count: Tensor
    first_age: Tensor
    events: SparseRows

    @classmethod
    def undated(cls, rows: SparseRows) -> 'DatedRows':
        """Each entry is one event of the present."""
        age, count = torch.zeros_like(rows.value), torch.ones_like(rows.value)
        entries = rows.ptr, rows.col, rows.value, rows.num_cols
        return cls(*entries, age, count, age, rows.with_values(age))

    def select(self, rows: Tensor, num_entries: int | None = None) -> 'DatedRows':
        ptr, places = self.places_of(rows, num_entries)
        col, value, age, count, first_age = (
            column.index_select(0, places)
            for column in (self.col, self.value, self.age, self.count, self.first_age)
        )
        entries = ptr, col, value, self.num_cols
        return DatedRows(*entries, age, count, first_age, self.events.select(rows))

    def first_columns(self, count: int) -> 'DatedRows':
        """The same rows, without the later items."""
        ptr, kept = self.places_where(self.col < count)
        event_ptr, events = self.events.places_where(self.events.col < count)
        ages = self.age[kept], self.count[kept], self.first_age[kept]
        of_events = self.events.col[events], self.events.value[events]
        entries = ptr, self.col[kept], self.value[kept], count
        return DatedRows(*entries, *ages, SparseRows(event_ptr, *of_events, count))

    def age_for_user(self) -> Tensor:
        """Counted back from each row's own latest entry."""
        latest = scatter(self.age, self.row, dim_size=self.num_rows, reduce='min')
        return self.age - latest[self.row]


@dataclass(frozen=True, eq=False)
class SegmentedRows(DatedRows):
    """Histories whose owners need not be a graph's users, but whose values are known.

    Attributes:
        segments: The same rows with an entry for each segment that the owner is in.
    """

    segments: SparseRows

    @classmethod
    def of(cls, rows: SparseRows, segments: SparseRows) -> Self:
        dated = rows if isinstance(rows, DatedRows) else DatedRows.undated(rows)
        parts = {field.name: getattr(dated, field.name) for field in fields(DatedRows)}
        return cls(**parts, segments=segments)

    def select(self, rows: Tensor, num_entries: int | None = None) -> 'SegmentedRows':
        return self.of(super().select(rows, num_entries), self.segments.select(rows))
