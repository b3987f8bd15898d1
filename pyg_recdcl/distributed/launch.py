import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
import torch.distributed as dist

from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup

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
