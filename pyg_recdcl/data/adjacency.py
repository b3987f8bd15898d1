"""The edges of one relation, grouped by target, in four bytes an edge."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

MAX_INT32 = 2**31 - 1


@dataclass(eq=False)
class Adjacency:
    """Compressed sparse rows with a row for each target, in memory or mapped from a
    file. A *place* is a position in ``sources``. Each method reads only what it is
    asked for, and answers in int64.

    Args:
        ptr: The first place of each target, and then the number of edges.
        sources: The source of the edge at each place.
        order: The id of the edge at each place. (default: the place itself)
    """

    ptr: Tensor
    sources: Tensor
    order: Tensor | None = None

    @staticmethod
    def from_edges(
        edge_index: Tensor, num_targets: int, order: Tensor | None = None
    ) -> 'Adjacency':
        """Each target's edges keep their order, unless ``order`` is given. It must
        sort the edges by target."""
        source, target = edge_index.cpu()
        order = _narrow(target.int().argsort(stable=True) if order is None else order)
        ptr = running_sum(target.bincount(minlength=num_targets))
        return Adjacency(ptr, _narrow(source).index_select(0, order), order)

    def degree(self, nodes: Tensor) -> Tensor:
        return self.ptr[nodes + 1] - self.ptr[nodes]

    def sources_at(self, places: Tensor) -> Tensor:
        return self.sources[places].long()

    def targets_at(self, places: Tensor) -> Tensor:
        return torch.searchsorted(self.ptr, places, right=True) - 1

    def ids_at(self, places: Tensor) -> Tensor:
        return places if self.order is None else self.order[places].long()

    def by_place(self, values: Tensor) -> Tensor:
        """A value for each edge id, as a value for each place."""
        return values if self.order is None else values.index_select(0, self.order)


def spread(counts: Tensor) -> tuple[Tensor, Tensor]:
    """Each position as often as it counts, and which of those times each one is."""
    owner = torch.repeat_interleave(counts)
    return owner, torch.arange(len(owner)) - (counts.cumsum(0) - counts)[owner]


def running_sum(values: Tensor) -> Tensor:
    return F.pad(values.cumsum(0), (1, 0))


def _narrow(index: Tensor) -> Tensor:
    return index if len(index) and index.max() > MAX_INT32 else index.int()
