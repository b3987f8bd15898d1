"""The edges of one relation, grouped by target, and the ways to draw from them."""

import torch
from torch import Tensor

from pyg_recdcl.data.stored_graph import Adjacency, running_sum, spread
from pyg_recdcl.loader.options import SamplingOptions


class Neighbors:
    """Each target's edges stand together, the earliest first, so those up to a moment
    are a prefix of them. A *place* is a position in this order.

    Args:
        edges: The edges, in memory or in a stored graph.
    """

    def __init__(self, edges: Adjacency) -> None:
        self.edges = edges
        self.moments: Tensor | None = None
        self.keys = torch.arange(0)
        self.odds: Tensor | None = None

    @classmethod
    def from_edges(
        cls,
        edge_index: Tensor,
        num_targets: int,
        time: Tensor | None = None,
        odds: Tensor | None = None,
    ) -> 'Neighbors':
        """Groups edges that are in memory.

        Args:
            edge_index: The edges.
            num_targets: The number of nodes that edges may arrive at.
            time: The time from which each edge may be followed.
            odds: The weights in proportion to which edges are drawn.
        """
        if time is None:
            self = cls(Adjacency.from_edges(edge_index, num_targets))
        else:
            # With ranks in place of times, one integer sorts by target and by time.
            moments, rank = time.unique(return_inverse=True)
            keys = edge_index[1].cpu().long() * len(moments) + rank
            keys, order = keys.sort(stable=True)
            self = cls(Adjacency.from_edges(edge_index, num_targets, order))
            self.moments, self.keys = moments, keys
        if odds is not None:
            self.odds = self.edges.by_place(odds).double()
        return self

    def degree(self, nodes: Tensor, time: Tensor | None) -> Tensor:
        """The number of edges that arrive at each node no later than its ``time``."""
        if time is None or self.moments is None:
            return self.edges.degree(nodes)
        if time.is_floating_point() and not self.moments.is_floating_point():
            time = time.double().floor().clamp(-(2.0**63), 2.0**63 - 1024)
        rank = torch.searchsorted(self.moments, time.to(self.moments.dtype), right=True)
        end = torch.searchsorted(self.keys, nodes * len(self.moments) + rank)
        return end - self.edges.ptr[nodes]

    def running_sum(self, values: Tensor) -> Tensor:
        """The sum of the edges' ``values`` before each place."""
        return running_sum(self.edges.by_place(values.detach().cpu().double()))

    def every(self, nodes: Tensor, time: Tensor | None) -> tuple[Tensor, Tensor]:
        """As :meth:`draw`, for all edges."""
        owner, step = spread(self.degree(nodes, time))
        return owner, self.edges.ptr[nodes][owner] + step

    def draw(
        self,
        nodes: Tensor,
        time: Tensor | None,
        fan_out: int,
        options: SamplingOptions,
        generator: torch.Generator | None,
    ) -> tuple[Tensor, Tensor]:
        """For each edge drawn, its target's position in ``nodes``, and its place."""
        if self.odds is not None and fan_out > 0:
            owner, places = self.every(nodes, time)
            possible = self.odds[places] > 0
            owner, places = owner[possible], places[possible]
            choose = _with_replacement if options.replace else _without_replacement
            chosen = choose(owner, self.odds[places], fan_out, generator)
            return owner[chosen], places[chosen]

        degree = self.degree(nodes, time)
        count = degree if fan_out < 0 else degree.clamp(max=fan_out)
        repeats = options.replace and fan_out > 0
        owner, step = spread((degree > 0) * fan_out if repeats else count)
        if repeats:
            offset = _random_below(degree[owner], generator)
        elif options.temporal_strategy == 'last' and self.moments is not None:
            offset = (degree - count)[owner] + step
        else:
            # Even steps from a random start: no edge comes twice, all have the same
            # chance, and the rest are never touched.
            start = _random_below(degree.clamp(min=1), generator)
            offset = (start[owner] + step * degree[owner]) // count[owner]
        return owner, self.edges.ptr[nodes][owner] + offset


def _without_replacement(
    owner: Tensor, odds: Tensor, count: int, generator: torch.Generator | None
) -> Tensor:
    """The first to finish in a race of exponential times, at rates ``odds``."""
    order = (torch.empty_like(odds).exponential_(generator=generator) / odds).argsort()
    order = order[owner[order].argsort(stable=True)]
    _, rank = spread(owner.bincount())
    return order[rank < count]


def _with_replacement(
    owner: Tensor, odds: Tensor, count: int, generator: torch.Generator | None
) -> Tensor:
    """Each owner's shares fill a stretch of length 1, on which points are drawn."""
    _, group, sizes = owner.unique_consecutive(return_inverse=True, return_counts=True)
    ends = (odds / group.bincount(odds)[group]).cumsum(0)
    drawing = torch.arange(len(sizes)).repeat_interleave(count)
    points = drawing + torch.rand(len(drawing), generator=generator, dtype=odds.dtype)
    ptr = running_sum(sizes)  # Rounding must not lead to another owner's edge.
    return torch.searchsorted(ends, points).clamp(ptr[drawing], ptr[drawing + 1] - 1)


def _random_below(limits: Tensor, generator: torch.Generator | None) -> Tensor:
    return torch.randint(1 << 62, limits.shape, generator=generator) % limits
