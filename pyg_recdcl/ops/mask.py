"""The items that some lists may not hold."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from torch import Tensor

from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.ops.sparse_product import entries_of


class OwnItems(NamedTuple):
    """Items that differ from list to list.

    Attributes:
        rows: Rows of items, on the CPU.
        row_of_list: Each list's row, or -1 if it has none.
    """

    rows: SparseRows
    row_of_list: np.ndarray

    def select(self, lists: np.ndarray) -> 'OwnItems':
        return OwnItems(self.rows, self.row_of_list[lists])

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The list and the item of every entry."""
        (lists,) = (self.row_of_list >= 0).nonzero()
        ptr, entries = entries_of(self.rows.ptr.numpy(), self.row_of_list[lists])
        return lists.repeat(ptr[1:] - ptr[:-1]), self.rows.col.numpy()[entries]


@dataclass(frozen=True, eq=False)
class Mask:
    """The items that some lists may not hold.

    Attributes:
        banned: The items that no list may hold.
        excluded: The items that each list may not hold.
        allowed: The only items that each list may hold. A list without a row is free.
    """

    banned: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    excluded: Sequence[OwnItems] = ()
    allowed: Sequence[OwnItems] = ()

    def select(self, lists: np.ndarray) -> 'Mask':
        return Mask(
            self.banned,
            [own.select(lists) for own in self.excluded],
            [own.select(lists) for own in self.allowed],
        )

    def apply(self, scores: Tensor | np.ndarray) -> None:
        """Sets the masked scores to minus infinity, in a row for each list."""
        if len(self.banned):
            scores[:, self.banned] = -np.inf
        for own in self.excluded:
            scores[own.entries()] = -np.inf
        for own in self.allowed:
            is_masked = np.zeros(scores.shape, dtype=bool)
            is_masked[own.row_of_list >= 0] = True
            is_masked[own.entries()] = False
            scores[is_masked] = -np.inf

    def longest_list(self, num_items: int) -> int:
        """No list can hold more items than this."""
        limits = [
            int(own.rows.counts.numpy()[own.row_of_list].max())
            for own in self.allowed
            if len(own.row_of_list) and own.row_of_list.min() >= 0
        ]
        return min([num_items - len(self.banned), *limits])
