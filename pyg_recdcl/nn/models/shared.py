"""What several baselines share: uniformly drawn negatives, the start of linear maps,
and a way to notice a step of the optimiser."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.data.edges import pair_keys
from pyg_recdcl.nn.graph import InteractionGraph

_MAX_DRAWS = 100  # A user may have every item.


def sample_negatives(graph: InteractionGraph, users: Tensor) -> Tensor:
    """A uniformly drawn item for each user, other than that user's in the graph. A
    user who has every item gets any."""
    if not users.is_cpu:  # Asking whether to draw again would wait for the device.
        return graph.derived(_UnknownItems.of).draw(users)
    items = torch.randint_like(users, graph.num_items)
    open_places = torch.arange(len(users), device=users.device)
    for _ in range(_MAX_DRAWS):
        open_places = open_places[graph.has(users[open_places], items[open_places])]
        if not open_places.numel():
            break
        items[open_places] = torch.randint_like(open_places, graph.num_items)
    return items


@dataclass
class _UnknownItems:
    """Finds a user's n-th unknown item in one search. It is item n, moved up by one
    for each known item that has at most n unknown items below it."""

    num_items: int
    ptr: Tensor  # Where each user's known items begin.
    keys: Tensor  # For each known item, its user and the unknown items below it.

    @classmethod
    def of(cls, graph: InteractionGraph) -> '_UnknownItems':
        keys = pair_keys(*graph.edge_index).unique()
        users = keys >> 32
        ptr = F.pad(users.bincount(minlength=graph.num_users).cumsum(0), (1, 0))
        known_below = torch.arange(len(keys), device=keys.device) - ptr[users]
        return cls(graph.num_items, ptr, keys - known_below)

    def draw(self, users: Tensor) -> Tensor:
        first = self.ptr[users]
        count = self.num_items - (self.ptr[users + 1] - first)
        number = torch.randint_like(users, 1 << 62)
        rank = number % count.clamp(min=1)
        end = torch.searchsorted(self.keys, pair_keys(users, rank), right=True)
        return torch.where(count > 0, rank + end - first, number % self.num_items)


def xavier_linears(model: torch.nn.Module) -> None:
    """The paper's start for every linear map: Xavier normal, with zero biases."""
    for module in model.modules():
        if isinstance(module, torch.nn.Linear):
            torch.nn.init.xavier_normal_(module.weight)
            torch.nn.init.zeros_(module.bias)


class StepDetector:
    """Tells whether an optimiser has stepped, by a parameter that it moves. A plain
    loop says so in no other way, and torch's fused optimisers count no change."""

    def __init__(self) -> None:
        self._seen: Tensor | None = None

    def has_stepped(self, parameter: Tensor) -> Tensor | None:
        """Whether it has since the last call, as a tensor, so that nothing waits for
        the device. The first call gives :obj:`None`."""
        before, self._seen = self._seen, parameter.detach().clone()
        return None if before is None else (self._seen != before.to(self._seen)).any()

    def reset(self) -> None:
        self._seen = None
