"""Every model on the device beside its result on the CPU, on a generated log."""

import copy
import os
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel

from benchmarks.gpu.pieces import Job, Piece, Record
from benchmarks.workloads import generate_log
from pyg_recdcl import RecDCL, Recommender
from pyg_recdcl.distributed.group import backend_device
from pyg_recdcl.models.registry import get_spec
from pyg_recdcl.settings import BUILT_IN_MODELS

# The devices draw other random numbers, so two trainings agree only roughly.
_RECALL_TOLERANCE = 0.05
# The same weights, or the same steps, differ only by rounding.
_RELATIVE_TOLERANCE = 1e-3
# Sums on a GPU have no fixed order, and an epoch of Adam magnifies the differences.
_RESUME_TOLERANCE = 1e-2
_PAPER = {'model': 'recdcl', 'preset': 'paper'}


def _log(job: Job, has_times: bool = False) -> pd.DataFrame:
    log = generate_log(3_000 if job.smoke else 40_000)
    return log if has_times else log.drop(columns='timestamp')


def _recommender(job: Job, device: str, **settings: Any) -> Recommender:
    name = settings['model']
    if 'recdcl' in name or 'embedding_dim' in get_spec(name, 'fast').arguments():
        settings['embedding_dim'] = 8 if job.smoke else 32
    settings.setdefault('epochs', 1 if job.smoke else 2)
    return Recommender(
        device=device, precision=job.precision, verbose=False, **settings
    )


def _relative_difference(found: Any, expected: Any) -> float:
    found, expected = (torch.as_tensor(x).cpu().double() for x in (found, expected))
    return ((found - expected).norm() / expected.norm().clamp(min=1e-12)).item()


def _require(difference: float, tolerance: float, what: str) -> None:
    if not difference <= tolerance:  # A NaN fails too.
        raise ArithmeticError(f'{what} differ by {difference:.3g}, over {tolerance}.')


def _beside_cpu(settings: Record, has_times: bool, job: Job) -> Iterator[Record]:
    """Trains on both devices, and serves the device's model on both."""
    log, folder = _log(job, has_times), job.scratch / 'model'
    fitted = {
        'device': _recommender(job, job.device, **settings).fit(log, out=folder),
        'cpu': _recommender(job, 'cpu', **settings).fit(log),
    }
    reports = {where: rec.report_ for where, rec in fitted.items()}
    recall = {where: round(r['test']['recall@20'], 4) for where, r in reports.items()}
    yield {
        'recall': recall,
        'training_seconds': {where: r['seconds'] for where, r in reports.items()},
    }
    users = fitted['cpu'].users_[:100].tolist()
    there, here = (
        Recommender.load(folder, device).recommend(users, k=5)['score'].tolist()
        for device in (job.device, 'cpu')
    )
    difference = _relative_difference(there, here)
    yield {'difference': difference}
    _require(difference, _RELATIVE_TOLERANCE, 'The served scores')
    _require(abs(recall['device'] - recall['cpu']), _RECALL_TOLERANCE, 'The recalls')


def _resume(job: Job) -> Iterator[Record]:
    """A run that stops within its first epoch must end as an unbroken one does."""
    log, folder = _log(job), job.scratch / 'model'
    make = partial(_recommender, job, job.device, **_PAPER, epochs=2)
    unbroken = make().fit(log)
    make(max_steps=5).fit(log, out=folder)
    resumed = make().fit(log, out=folder, resume=True)
    steps = [rec.report_['steps'] for rec in (resumed, unbroken)]
    tables = (rec.model_.encoder.weight.detach() for rec in (resumed, unbroken))
    difference = _relative_difference(*tables)
    yield {'steps': steps, 'difference': difference}
    _require(abs(steps[0] - steps[1]), 0, 'The numbers of steps')
    _require(difference, _RESUME_TOLERANCE, 'The tables')


def _process_group(job: Job) -> Iterator[Record]:
    """In a group of one, DistributedDataParallel must change no gradient."""
    backend = 'gloo' if job.device == 'cpu' else 'nccl'
    loopback = 'lo0' if sys.platform == 'darwin' else 'lo'
    os.environ[f'{backend.upper()}_SOCKET_IFNAME'] = loopback
    yield {'backend': backend}
    torch.manual_seed(0)
    edges = torch.randint(100, (2, 1000)).unique(dim=1).to(job.device)
    alone = RecDCL(100, 100, 32).to(job.device)
    wrapped = copy.deepcopy(alone)
    store = dist.FileStore(str(job.scratch / 'store'), 1)
    dist.init_process_group(backend, store=store, rank=0, world_size=1)
    try:
        # NCCL takes no tensor from the host, so the package must move this one.
        dist.all_reduce(torch.ones(1).to(backend_device(torch.device('cpu'))))
        ddp = DistributedDataParallel(wrapped)
        for pairs in edges.chunk(3, dim=1):
            alone.loss(edges, pairs).backward()
            ddp(edges, pairs, return_loss=True).backward()
    finally:
        dist.destroy_process_group()
    difference = _relative_difference(
        wrapped.encoder.weight.grad, alone.encoder.weight.grad
    )
    yield {'difference': difference}
    _require(difference, _RELATIVE_TOLERANCE, 'The gradients')


PIECES = [
    Piece('paper', partial(_beside_cpu, _PAPER, False)),
    Piece('paper-bf16', partial(_beside_cpu, _PAPER, False), 'bf16'),
    Piece('resume', _resume),
    Piece('process-group', _process_group),
    *(Piece(m, partial(_beside_cpu, {'model': m}, False)) for m in BUILT_IN_MODELS),
    *(
        Piece(f'{m}-with-times', partial(_beside_cpu, {'model': m}, True))
        for m in ('recdcl', 'recdcl-hybrid')
    ),
]
