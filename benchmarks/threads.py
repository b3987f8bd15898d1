"""Times fits on an idle machine and beside a busy core:

    python -m benchmarks.threads FILE [SPINS...]

FILE is a log, such as Beauty.txt. SPINS are the values of GOMP_SPINCOUNT to try, by
default that of the commands. Nothing else may run.
"""

import hashlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

from benchmarks.records import write_record
from benchmarks.workloads import generate_log
from pyg_recdcl.cli import SPIN_COUNT

_TURNS = 3
_PAPER = {'preset': 'paper', 'embedding_dim': 256, 'max_steps': 100, 'split': 'none'}
_EVENTS = 50_000  # Of the default's generated log.


def fit(file: str, threads: int | None) -> dict[str, tuple[float, str]]:
    """Each model's seconds, and a checksum of its weights."""
    from pyg_recdcl import Recommender

    results = {}
    for name, source, settings in (
        ('default', generate_log(_EVENTS), {}),
        ('paper', file, _PAPER),
    ):
        recommender = Recommender(verbose=False, threads=threads, **settings)
        started = time.perf_counter()
        weights = recommender.fit(source).model_.state_dict().values()
        seconds = time.perf_counter() - started
        content = b''.join(tensor.numpy().tobytes() for tensor in weights)
        results[name] = seconds, hashlib.sha256(content).hexdigest()[:8]
    return results


@contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, '-c', 'while True: pass']) as program:
        try:
            yield
        finally:
            program.kill()


def measure(file: str, case: str, spins: list[str]) -> dict:
    ways: dict[str, dict[str, str]] = {'one thread': {}, 'all threads': {}}
    ways |= {f'{count} spins': {'GOMP_SPINCOUNT': count} for count in spins}
    turns: dict[str, list[dict]] = {way: [] for way in ways}
    with ExitStack() as stack:
        pools = {}
        for way, variables in ways.items():  # OpenMP reads them once, at its start.
            with patch.dict(os.environ, variables):
                pool = ProcessPoolExecutor(1, get_context('spawn'))
                pools[way] = stack.enter_context(pool)
                pool.submit(fit, file, 1).result()  # This warms it up.
        if case == 'busy':
            stack.enter_context(busy_core())
        for way in [*ways] * _TURNS:
            threads = 1 if way == 'one thread' else None
            turns[way].append(pools[way].submit(fit, file, threads).result())
            print(case, way, turns[way][-1], flush=True)
    return {
        model: {
            way: {
                'seconds': round(statistics.median(t[model][0] for t in turns[way]), 1),
                'weights': sorted({t[model][1] for t in turns[way]}),
            }
            for way in ways
        }
        for model in ('default', 'paper')
    }


def main(file: str, *spins: str) -> None:
    for name in 'OMP_NUM_THREADS', 'GOMP_SPINCOUNT':
        os.environ.pop(name, None)
    counts = list(spins) or [SPIN_COUNT]
    results = {case: measure(file, case, counts) for case in ('idle', 'busy')}
    command = ' '.join(['python -m benchmarks.threads', Path(file).name, *spins])
    write_record('threads', command, results)


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
