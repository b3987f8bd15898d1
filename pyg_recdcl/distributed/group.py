"""The processes that train together, and how they are found under ``torchrun``."""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor


def backend_device(device: torch.device, group: Any = None) -> torch.device:
    """Where a tensor on ``device`` must be for a collective of torch's process group.
    NCCL alone takes no CPU tensors, and gloo none of Apple's."""
    kinds = [pair.split(':')[0] for pair in dist.get_backend_config(group).split(',')]
    if device.type in kinds:
        return device
    return torch.device('cpu' if 'cpu' in kinds else kinds[0])


@dataclass(frozen=True)
class ProcessGroup:
    """This process's place among those of torch's default process group. In a group
    of one, no method does anything."""

    rank: int = 0
    size: int = 1

    @property
    def is_main(self) -> bool:
        """Whether this is the process that prints and saves."""
        return self.rank == 0

    def shard(self, count: int, rank: int | None = None) -> slice:
        """The part of ``count`` columns, or of anything else, that a process has."""
        rank = self.rank if rank is None else rank
        return slice(count * rank // self.size, count * (rank + 1) // self.size)

    def local_columns(self, whole: Tensor) -> Tensor:
        return whole[:, self.shard(whole.size(1))] if self.size > 1 else whole

    def all_gather(self, local: Tensor, count: int) -> Tensor:
        """All ``count`` columns, on every process."""
        return _AllGather.apply(local, self, count) if self.size > 1 else local

    def stack_rows(self, local: Tensor, count: int) -> Tensor:
        """All ``count`` rows, on every process, from each one's :meth:`shard`."""
        if self.size == 1:
            return local
        whole = local.new_zeros(count, *local.shape[1:])
        whole[self.shard(count)] = local
        return self.all_sum(whole)

    def all_sum(self, values: Tensor) -> Tensor:
        return _all_reduce(values, dist.ReduceOp.SUM) if self.size > 1 else values

    def all_max(self, choice: int) -> int:
        """Makes all processes decide alike, though their clocks and signals differ."""
        if self.size == 1:
            return choice
        return int(_all_reduce(torch.tensor(int(choice)), dist.ReduceOp.MAX))

    def barrier(self) -> None:
        self.all_max(0)

    @contextmanager
    def main_first(self) -> Iterator[None]:
        """The others enter once the main process has left, and find its files."""
        if not self.is_main:
            self.barrier()
        try:
            yield
        finally:
            if self.is_main:
                self.barrier()


SINGLE_PROCESS = ProcessGroup()
# A thread of gloo needs the GIL to free a tensor, and torch 2.6 holds the GIL while it
# waits for those threads to end. Keeping the last tensor alive avoids that deadlock.
_last_sent: deque[Tensor] = deque(maxlen=1)


def _all_reduce(values: Tensor, operation: Any) -> Tensor:
    sent = values.to(backend_device(values.device))
    dist.all_reduce(sent, operation)
    _last_sent.append(sent)
    return values if sent is values else values.copy_(sent)


class _AllGather(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, local: Tensor, group: ProcessGroup, count: int) -> Tensor:
        ctx.group = group
        whole = local.new_empty(len(local), count)
        own = local.to(backend_device(local.device)).contiguous()
        for rank in range(group.size):  # Unlike all_gather, it allows uneven shards.
            columns = group.shard(count, rank)
            piece = own
            if rank != group.rank:
                piece = own.new_empty(len(local), columns.stop - columns.start)
            dist.broadcast(piece, rank)
            whole[:, columns].copy_(piece)
        return whole

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        # Every process has the whole gradient already.
        return ctx.group.local_columns(grad).contiguous(), None, None


_launched = ContextVar('launched', default=SINGLE_PROCESS)


def launched_group() -> ProcessGroup:
    """The group of :func:`across_processes`. Only public entry points ask for it;
    they pass it on to whatever needs it."""
    return _launched.get()


@contextmanager
def across_processes(device: str | torch.device = 'auto') -> Iterator[int]:
    r"""Under ``torchrun``, makes :meth:`Recommender.fit` share its model among all
    processes, which must all make the same calls within this context. Otherwise it
    does nothing. It yields this process's rank.

    Args:
        device: The device that the models will be given. NCCL is used only for CUDA.
    """
    if int(os.environ.get('WORLD_SIZE', 1)) == 1:
        yield 0
        return
    is_ours = not dist.is_initialized()
    if is_ours:
        num_gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
        has_gpu = str(device).startswith(('auto', 'cuda')) and (
            int(os.environ.get('LOCAL_WORLD_SIZE', 1)) <= num_gpus
        )
        if has_gpu:
            torch.cuda.set_device(int(os.environ.get('LOCAL_RANK', 0)))
        uses_nccl = has_gpu and dist.is_nccl_available()
        dist.init_process_group('cpu:gloo,cuda:nccl' if uses_nccl else 'gloo')
    token = _launched.set(ProcessGroup(dist.get_rank(), dist.get_world_size()))
    try:
        yield dist.get_rank()
    finally:
        _launched.reset(token)
        if is_ours:
            dist.destroy_process_group()
