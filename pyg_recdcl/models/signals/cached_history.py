"""Histories for single queries, which look up what was worked out for all users."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.models.signals.history import History
from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.ops.sparse_product import entries_of


class CachedHistory(History):
    """Some users' rows of the history of all users. Weighting one history takes dozens
    of tiny operations, and looking it up takes one."""

    def __init__(self, everyone: History, users: Tensor) -> None:
        rows, index = everyone.rows, users.numpy()
        ptr, self._entries = entries_of(rows.ptr.numpy(), index)
        event_ptr, events = entries_of(rows.events.ptr.numpy(), index)
        col, value, age, count, first_age = (
            _take(column, self._entries)
            for column in (rows.col, rows.value, rows.age, rows.count, rows.first_age)
        )
        own_events = SparseRows(
            torch.from_numpy(event_ptr),
            _take(rows.events.col, events),
            _take(rows.events.value, events),
            rows.num_cols,
        )
        entries = torch.from_numpy(ptr), col, value, rows.num_cols
        own = DatedRows(*entries, age, count, first_age, own_events)
        super().__init__(own, everyone._graph, everyone.half_life, users)
        self._everyone, self._index = everyone, index

    @cached_property
    def long(self) -> SparseRows:
        return self._own(self._everyone.long)

    @cached_property
    def short(self) -> SparseRows:
        return self._own(self._everyone.short)

    @cached_property
    def normalized(self) -> SparseRows:
        return self._own(self._everyone.normalized)

    @cached_property
    def features(self) -> Tensor:
        return _take(self._everyone.features, self._index)

    def _own(self, rows: SparseRows) -> SparseRows:
        return self.rows.with_values(_take(rows.value, self._entries))


def _take(values: Tensor, index: np.ndarray) -> Tensor:
    return torch.from_numpy(values.numpy()[index])
