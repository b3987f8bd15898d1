"""A batch that shares the whole graph with the loader's other batches."""

import copy
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData


class WholeGraphBatch(HeteroData):
    """``batch.to(device)`` uploads only what is the batch's own. The graph is uploaded
    for the first batch, and again only after torch has counted a change to it."""

    @classmethod
    def of(cls, data: HeteroData, device: torch.device) -> 'WholeGraphBatch':
        """The batch without pairs, which the loader copies for each batch."""
        whole: Any = copy.copy(data)
        object.__setattr__(whole, '__class__', cls)  # PyG would store it as data.
        whole.whole_graph = True
        for store in whole.node_stores:
            store.n_id = torch.arange(store.num_nodes, device=device)
        shared = [v for s in whole.stores for v in s.values() if isinstance(v, Tensor)]
        vars(whole)['_copies'] = _DeviceCopies(shared)
        return whole

    def to(self, device: Any, *args: str, non_blocking: bool = False) -> Any:
        def move(value: Any) -> Any:
            return value.to(device=device, non_blocking=non_blocking)

        copies = vars(self).get('_copies') or _DeviceCopies([])
        return self.apply(lambda value: copies.get(value, device, move), *args)

    def cuda(self, device: Any = None, *args: str, non_blocking: bool = False) -> Any:
        return self.to(
            'cuda' if device is None else device, *args, non_blocking=non_blocking
        )


class _DeviceCopies:
    """The latest copy on a device of each of some tensors."""

    def __init__(self, tensors: list[Tensor]) -> None:
        self._tensors = {id(tensor): tensor for tensor in tensors}
        self._copies: dict[int, tuple[Tensor, tuple]] = {}

    def __reduce__(self) -> tuple:
        return _DeviceCopies, ([],)  # A copy of a batch shares no tensor.

    def get(self, value: Any, device: Any, move: Callable[[Any], Any]) -> Any:
        if id(value) not in self._tensors or not _counts_changes(value):
            return move(value)
        moved, state = self._copies.get(id(value), (value, None))
        if state != (device, value._version, moved._version):
            moved = move(value)
            self._copies[id(value)] = moved, (device, value._version, moved._version)
        return moved


def _counts_changes(tensor: Tensor) -> bool:
    """Learned tensors are left out too, since each step needs its own way back."""
    return not (
        tensor.requires_grad
        or tensor.is_inference()
        or torch.is_inference_mode_enabled()
    )
