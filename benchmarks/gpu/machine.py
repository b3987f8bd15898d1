"""Finds out what the device is, and how to start processes that can use it."""

import multiprocessing
import os
import sys
from collections.abc import Iterator
from multiprocessing.context import BaseContext

from benchmarks.gpu.pieces import Job, Record, run_isolated
from benchmarks.records import processor

# Importing these takes longer than most pieces do.
_PRELOADED = [
    'benchmarks.gpu.parts',
    'pyg_recdcl.cli',
    'torch._dynamo',
    'torch._inductor.config',
]


def open_machine(job: Job) -> tuple[Record, BaseContext]:
    """The device's description, and the quickest way to start a process on it.

    A fork saves the imports, but cannot use CUDA if an import has touched the driver.
    Then every process starts afresh.
    """
    os.environ.setdefault('PYTORCH_NVML_BASED_CUDA_CHECK', '1')  # It spares the driver.
    multiprocessing.set_forkserver_preload(_PRELOADED)
    for method in ('forkserver', 'spawn'):
        context, machine = multiprocessing.get_context(method), {}
        for fields in run_isolated(_describe, job, context):
            machine |= fields
        if machine.pop('status') == 'done':
            return machine, context
    sys.exit(f'{machine["error"]}\nTo rehearse without a GPU: --device cpu --smoke')


def _describe(job: Job) -> Iterator[Record]:
    import torch

    from pyg_recdcl.training.hardware import choose_device, choose_precision

    device = choose_device(job.device)
    # This fails in a fork that cannot use the device.
    torch.ones(1, device=device, requires_grad=True).sum().backward()
    is_cuda = device.type == 'cuda'
    yield {
        'card': torch.cuda.get_device_name(device) if is_cuda else processor(),
        'precision': choose_precision('auto', device),
        'torch': str(torch.__version__),
        'threads': torch.get_num_threads(),
    }
