import torch
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph

_MAX_DRAWS = 100  # A user may have every item.


def sample_negatives(graph: InteractionGraph, users: Tensor) -> Tensor:
    """A uniformly drawn item for each user, other than that user's in the graph."""
    items = torch.randint_like(users, graph.num_items)
    open_places = torch.arange(len(users), device=users.device)
    for _ in range(_MAX_DRAWS):
        open_places = open_places[graph.has(users[open_places], items[open_places])]
        if not open_places.numel():
            break
        items[open_places] = torch.randint_like(open_places, graph.num_items)
    return items
