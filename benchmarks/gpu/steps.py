"""The paper's step by each contender, beside the floor on the same card."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

from benchmarks.contenders import (
    CONTENDERS,
    MEMORY_BYTES,
    PRODUCT_FLOP,
    Work,
    trainer_step,
)
from benchmarks.floor import floor_parts, mean_reach, totals
from benchmarks.gpu.ceilings import bytes_per_second, flop_per_second
from benchmarks.gpu.data import BATCH_SIZES, FILES, embedding_dim
from benchmarks.gpu.pieces import Job, Piece, Record
from benchmarks.gpu.timing import peak_memory, profile_calls, time_calls
from benchmarks.workloads import Workload

_PRECISIONS = ('bf16', 'fp32')
_PROPAGATIONS = ('auto', 'dense', 'sparse', 'fused', 'lgconv')
_LOOPS = ('plain', 'stock', 'own-loop', 'loader-loop', 'moved-loop')


def _workload(dataset: str, job: Job) -> Workload:
    source = str(job.data / FILES[dataset])
    return Workload(source, embedding_dim(job), BATCH_SIZES[dataset], job.device)


def _floor(dataset: str, job: Job) -> Iterator[Record]:
    """The ceilings are measured again, since that part may have had another card."""
    workload = _workload(dataset, job)
    reach = mean_reach(workload)
    seconds = {'memory': MEMORY_BYTES / bytes_per_second(job)}
    for precision in _PRECISIONS:
        seconds[f'matrix-{precision}'] = PRODUCT_FLOP / flop_per_second(job, precision)
    parts = {p: floor_parts(workload, reach, seconds, p) for p in _PRECISIONS}
    yield {
        'reach': asdict(reach),
        'floor_ms': {p: round(totals(ms)['floor'], 4) for p, ms in parts.items()},
        'parts_ms': {
            p: {name: round(value, 4) for name, value in ms.items()}
            for p, ms in parts.items()
        },
    }


def _loop(dataset: str, name: str, job: Job) -> Iterator[Record]:
    step = CONTENDERS[name](_workload(dataset, job))
    times = time_calls(step, job)
    yield from _results(dataset, job, step, times, step().item())


def _trainer(
    dataset: str, propagation: str, capture: bool, job: Job
) -> Iterator[Record]:
    step, stepper = trainer_step(
        _workload(dataset, job), job.precision, propagation, capture=capture
    )
    losses: list[dict[str, float]] = []
    times = time_calls(step, job, lambda: losses.extend(stepper.take_losses()))
    yield from _results(dataset, job, step, times, losses[-1]['loss'])


def _results(
    dataset: str, job: Job, step: Work, times: Record, loss: float
) -> Iterator[Record]:
    if not math.isfinite(loss):
        raise ArithmeticError(f'The loss is {loss}, so the time means nothing.')
    sizes = {'embedding_dim': embedding_dim(job), 'batch_size': BATCH_SIZES[dataset]}
    yield sizes | times | {'last_loss': round(loss, 4)} | peak_memory(job)
    if floors := job.earlier.get(f'{dataset}-floor', {}).get('floor_ms'):
        yield {'times_the_floor': round(times['ms'] / floors[job.precision], 2)}
    if plain := job.earlier.get(f'{dataset}-plain', {}).get('ms'):
        yield {'speed_over_plain': round(plain / times['ms'], 2)}
    yield {'profile': profile_calls(step, job)}


def _pieces(dataset: str) -> Iterator[Piece]:
    """The floor and ``plain`` come first, since the others are compared with them."""
    yield Piece(f'{dataset}-floor', partial(_floor, dataset), ', '.join(_PRECISIONS))
    for name in _LOOPS:
        yield Piece(f'{dataset}-{name}', partial(_loop, dataset, name))
    for propagation in _PROPAGATIONS:
        for precision in _PRECISIONS:
            work = partial(_trainer, dataset, propagation, True)
            yield Piece(f'{dataset}-{propagation}-{precision}', work, precision)
    eager = partial(_trainer, dataset, 'auto', False)
    yield Piece(f'{dataset}-auto-bf16-eager', eager, 'bf16')


PIECES = [piece for dataset in FILES for piece in _pieces(dataset)]
