import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import EdgeType, local_targets
from pyg_recdcl.errors import InputError


class Seeds:
    """Where the nodes of a sampled batch's pairs stand in that batch. A disjoint batch
    has a copy of a node for each pair, so a pair finds its own by position."""

    def __init__(
        self, batch: HeteroData, edge_type: EdgeType, device: torch.device
    ) -> None:
        self._n_ids = [batch[name].n_id.to(device) for name in edge_type[::2]]
        self._is_disjoint = 'batch' in batch[edge_type[0]]
        both = (local_targets(batch, edge_type, positive) for positive in (True, False))
        self._pairs = [pairs.to(device) for pairs in both if pairs is not None]
        if not self._pairs:
            raise InputError('A sampled batch needs pairs. Take it from a link loader.')

    def locate(self, users: Tensor, items: Tensor) -> tuple[Tensor, Tensor]:
        """The places in the batch of users and items of the whole graph."""
        user_ids, item_ids = self._n_ids
        users, items = users.to(user_ids), items.to(item_ids)
        for user_seeds, item_seeds in self._pairs:
            if users.equal(user_ids[user_seeds]) and items.equal(item_ids[item_seeds]):
                return user_seeds, item_seeds
        if self._is_disjoint:
            raise InputError(
                'A disjoint batch can score only its own pairs, in their order. Leave '
                'edge_label_index out.'
            )
        user_seeds, item_seeds = self._pairs[-1]
        return _find(users, user_seeds, user_ids), _find(items, item_seeds, item_ids)


def _find(nodes: Tensor, seeds: Tensor, n_id: Tensor) -> Tensor:
    known, order = n_id[seeds].sort()
    place = torch.searchsorted(known, nodes.contiguous()).clamp_(max=len(seeds) - 1)
    if not torch.equal(known[place], nodes):
        raise InputError('A sampled batch can score only its own edge_label_index.')
    return seeds[order[place]]
