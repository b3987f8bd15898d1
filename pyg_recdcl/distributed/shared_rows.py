"""Buffers of which each data-parallel process writes some rows, as BCL's history."""

from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch.nn.parallel import DistributedDataParallel

from pyg_recdcl.distributed.group import backend_device
from pyg_recdcl.errors import InputError


class SharedRows:
    """Keeps one buffer equal on all processes, by exchanging the rows they wrote.
    A module lists the names of such buffers in its class's ``row_buffers``.

    Args:
        owner: The module that has the buffer.
        name: The buffer's name there.
        path: Its name within the wrapped module.
    """

    def __init__(self, owner: torch.nn.Module, name: str, path: str) -> None:
        self.owner = owner
        self.name = name
        self.path = path
        # Indices and not a mask, so that a step need not scan the table.
        self._written: Tensor | None = None

    @property
    def table(self) -> Tensor:
        return self.owner.get_buffer(self.name)

    def take_over_from(self, wrapper: DistributedDataParallel) -> None:
        """Starts all processes from the first one's table, once. The wrapper would
        send that whole table before every step, and erase the others' rows."""
        _refuse_join(wrapper)
        if self._written is not None:
            return
        table, group = self.table, wrapper.process_group
        sent = table.to(backend_device(table.device, group))
        dist.broadcast(sent, dist.get_global_rank(group, 0), group)
        table.copy_(sent)
        wrapper.parameters_to_ignore.add(self.path)
        wrapper._assign_modules_buffers()  # Or it may broadcast an empty list.
        self._written = table.new_zeros(0, dtype=torch.long)

    def mark(self, rows: Tensor) -> None:
        if self._written is not None:
            self._written = torch.cat([self._written.to(rows.device), rows]).unique()

    def exchange(self, group: Any) -> None:
        """Of several processes that wrote one row, the last by rank wins, as it would
        if one process took their batches in a row."""
        if self._written is None:
            return
        own, self._written = self._written, self._written[:0]
        counts = torch.cat(_all_gather(own.new_tensor([len(own)]), group)).tolist()
        if any(counts):
            padded = torch.cat([own, own.new_zeros(max(counts) - len(own))])
            self._merge(padded, counts, group)

    def _merge(self, padded: Tensor, counts: list[int], group: Any) -> None:
        table = self.table
        indices, values = _all_gather(padded, group), _all_gather(table[padded], group)
        for count, index, value in zip(counts, indices, values):
            table.index_copy_(0, index[:count], value[:count])


class SharedCounts(SharedRows):
    """For a buffer that its class also lists in ``counters``. Each marked row has been
    counted once more, and the other processes then count it too."""

    def mark(self, rows: Tensor) -> None:
        if self._written is not None:
            self._written = torch.cat([self._written.to(rows.device), rows])

    def _merge(self, padded: Tensor, counts: list[int], group: Any) -> None:
        parts = [rows[:n] for rows, n in zip(_all_gather(padded, group), counts)]
        del parts[group.rank()]
        others = torch.cat(parts)
        self.table.index_add_(0, others, torch.ones_like(others))


def shared_buffer(owner: torch.nn.Module, name: str, path: str) -> SharedRows:
    kind = SharedCounts if name in getattr(owner, 'counters', ()) else SharedRows
    return kind(owner, name, path)


def _all_gather(local: Tensor, group: Any) -> list[Tensor]:
    sent = local.to(backend_device(local.device, group))
    parts = [torch.empty_like(sent) for _ in range(group.size())]
    dist.all_gather(parts, sent, group)
    return [part.to(local.device) for part in parts]


def _refuse_join(wrapper: DistributedDataParallel) -> None:
    join = wrapper._join_config
    if join.enable and not join.throw_on_early_termination:
        raise InputError(
            "A process that has left its loop under join() cannot share the loss's "
            'history or counts, so the others would wait for ever. Give all processes '
            'the same number of steps, as DistributedSampler does.'
        )
