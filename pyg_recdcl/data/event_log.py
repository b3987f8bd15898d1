from dataclasses import dataclass
from typing import Any, Protocol

from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import EdgeType, find_edge_type


@dataclass(frozen=True, eq=False, repr=False)
class EventLog:
    """The single events behind a graph's edges, which tell visits and their order. PyG
    hands this on whole, since it is neither a tensor nor a list.

    Attributes:
        pairs: The user above the item of each event. Every pair is an edge.
        time: The time of each event, in the unit of the edges' ``time``.
    """

    pairs: Tensor
    time: Tensor

    def __repr__(self) -> str:
        return f'EventLog({len(self.time)})'


class Segments(Protocol):
    """The users who share each value of a user table, which a graph may carry."""

    @property
    def pairs(self) -> Tensor:
        """A user above a segment, for each segment that a user is in."""

    @property
    def names(self) -> list[str]:
        """What each segment's users share."""

    def __len__(self) -> int: ...

    def equals(self, other: Any) -> bool: ...


def event_log_of(data: HeteroData, edge_type: EdgeType | None) -> EventLog | None:
    """A graph's log, unless a split or a filter has since taken some of its edges."""
    if (log := getattr(data, 'event_log', None)) is None:
        return None
    count = data[find_edge_type(data, edge_type)].get('count')
    return log if count is not None and int(count.sum()) == len(log.time) else None
