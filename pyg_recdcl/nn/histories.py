"""What a user had when they took an item, without that item."""

import torch
from torch import Tensor

from pyg_recdcl.data.edges import pair_keys
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.sparse import SparseRows

OLDEST_WEIGHT = 0.05


class Histories:
    """A graph's edges, by user and then by the time of their first event. An edge's
    history is its user's earlier edges or, without times, all the others."""

    def __init__(self, graph: InteractionGraph) -> None:
        self.timeline, self.num_items = graph.timeline, graph.num_items
        self.has_times = 'time' in graph.columns
        by_time = self.timeline.first_age.argsort(descending=True, stable=True)
        order = by_time[graph.edge_index[0, by_time].argsort(stable=True)]
        self.pairs, self.weight = graph.edge_index[:, order], graph.weights[order]
        self.age, self.ptr = self.timeline.first_age[order], graph.user_items.ptr
        self._keys, self._places = pair_keys(*self.pairs).sort()

        users = self.pairs[0]
        self.end = self.ptr[users + 1]
        if self.has_times:  # A history ends where the edges of the same moment begin.
            is_first = torch.ones_like(users, dtype=torch.bool)
            is_first[1:] = (users.diff() != 0) | (self.age.diff() != 0)
            self.end = is_first.nonzero().flatten()[is_first.cumsum(0) - 1]

    def learnable_pairs(self) -> Tensor:
        """The edges that have a history."""
        size = self.end - self.ptr[self.pairs[0]]
        return self.pairs[:, size > (0 if self.has_times else 1)]

    def sample(self, pairs: Tensor, size: int, half_life: float | None) -> SparseRows:
        """For each pair, about ``size`` items of its history, evenly spaced from a
        random start. A pair that is no edge has all its user's edges to draw from."""
        keys = pair_keys(*pairs)
        at = torch.searchsorted(self._keys, keys).clamp_(max=len(self._keys) - 1)
        start = self.ptr[pairs[0]]
        end = torch.where(
            self._keys[at] == keys, self.end[self._places[at]], self.ptr[pairs[0] + 1]
        )
        total = end - start
        count = total.clamp(max=size)
        row = torch.repeat_interleave(count)
        step = (
            torch.arange(len(row), device=row.device) - (count.cumsum(0) - count)[row]
        )
        offset = torch.randint_like(total, 1 << 30) % total.clamp(min=1)
        place = start[row] + (offset[row] + step * total[row]) // count[row]

        items, age = self.pairs[1, place], self.age[place] - self.age[end[row] - 1]
        weight = self.weight[place] * (
            OLDEST_WEIGHT + self.timeline.fade(age, half_life)
        )
        ptr = torch.nn.functional.pad(count.cumsum(0), (1, 0))
        return SparseRows(ptr, items, weight * (items != pairs[1, row]), self.num_items)
