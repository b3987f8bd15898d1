"""Times fits on an idle machine, beside a busy core, and within a quota of one core:

    python -m benchmarks.threads FILE [CGROUP]

FILE is a log, such as Beauty.txt. CGROUP is the folder of a control group that you have
given a quota of one core; without it that case is left out. Nothing else may run.
"""

import hashlib
import math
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

from benchmarks.workloads import generate_log

_TURNS = 3
_WAYS = ('one thread', 'automatic', 'unmanaged')
_PAPER = {'preset': 'paper', 'embedding_dim': 256, 'max_steps': 100, 'split': 'none'}
_EVENTS = 50_000  # Of the log that is generated for recdcl.


def fit(file: str, way: str, cgroup: str | None) -> dict[str, tuple[float, str]]:
    """Each model's seconds, and a checksum of its weights. The way 'unmanaged' leaves
    the threads as torch has them."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.ops import spinning

    if cgroup:
        Path(cgroup, 'cgroup.procs').write_text(str(os.getpid()))
    results, count = {}, 1 if way == 'one thread' else None
    with ExitStack() as stack:
        if way == 'unmanaged':
            stack.enter_context(patch.object(spinning, '_gnu_openmp', lambda: None))
            stack.enter_context(patch('joblib.cpu_count', lambda: math.inf))
        for name, source, settings in (
            ('default', generate_log(_EVENTS), {'model': 'recdcl'}),
            ('paper', file, _PAPER),
        ):
            recommender = Recommender(verbose=False, threads=count, **settings)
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


def measure(file: str, case: str, cgroup: str | None) -> dict:
    turns: dict[str, list[dict]] = {way: [] for way in _WAYS}
    with (
        busy_core() if case == 'busy' else ExitStack(),
        # One process takes all turns, since processes differ in speed by themselves.
        ProcessPoolExecutor(1, get_context('spawn')) as pool,
    ):
        pool.submit(fit, file, _WAYS[0], cgroup).result()  # This warms it up.
        for way in _WAYS * _TURNS:
            turns[way].append(pool.submit(fit, file, way, cgroup).result())
            print(case, way, turns[way][-1], flush=True)
    return {
        model: {
            way: {
                'seconds': round(statistics.median(t[model][0] for t in turns[way]), 1),
                'weights': sorted({t[model][1] for t in turns[way]}),
            }
            for way in _WAYS
        }
        for model in ('default', 'paper')
    }


def main(file: str, cgroup: str | None = None) -> None:
    os.environ.pop('OMP_NUM_THREADS', None)
    results = {case: measure(file, case, None) for case in ('idle', 'busy')}
    if cgroup:
        results['quota'] = measure(file, 'quota', cgroup)
    print(results)


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else sys.exit(__doc__)
