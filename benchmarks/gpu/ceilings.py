"""The most bytes that the card moves, and the most it multiplies, in a second."""

from collections.abc import Iterator

import torch

from benchmarks.gpu.pieces import Job, Piece, Record
from benchmarks.gpu.timing import time_calls


def bytes_per_second(job: Job) -> float:
    """Of a copy that no cache holds, counting what it reads and what it writes."""
    source = torch.randn(1 << (20 if job.smoke else 28), device=job.device)
    target = torch.empty_like(source)
    return 2e3 * source.nbytes / time_calls(lambda: target.copy_(source), job)['ms']


def flop_per_second(job: Job, precision: str) -> float:
    """Of a large product of random matrices; zeros would multiply faster."""
    # A CPU that emulates bfloat16 would take minutes over a large one.
    size = 128 if job.smoke else 512 if job.device == 'cpu' else 8192
    dtype = torch.bfloat16 if precision == 'bf16' else torch.float32
    x, y = torch.randn(2, size, size, device=job.device, dtype=dtype)
    torch.set_float32_matmul_precision('high' if precision == 'tf32' else 'highest')
    return 2e3 * size**3 / time_calls(lambda: x @ y, job)['ms']


def _memory(job: Job) -> Iterator[Record]:
    yield {'gb_per_second': round(bytes_per_second(job) / 1e9, 1)}


def _product(job: Job) -> Iterator[Record]:
    yield {'tflop_per_second': round(flop_per_second(job, job.precision) / 1e12, 3)}


PIECES = [
    Piece('memory', _memory),
    *(Piece(f'product-{p}', _product, p) for p in ('fp32', 'tf32', 'bf16')),
]
