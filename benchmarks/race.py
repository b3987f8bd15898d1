"""Times contenders in turns, each in a process of its own.

A machine's speed drifts, so only times that were taken in turns can be compared.
"""

import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from benchmarks.earlier import RELEASED, check_out
from benchmarks.workloads import Workload

# The warm-up is long enough for the propagation to order a graph's rows.
_WARM_UP_SECONDS, _TURN_SECONDS = 3.0, 0.5
# Contenders that are the step of another commit.
COMMITS = {'released': (RELEASED, 'fp32')}


@dataclass
class Result:
    seconds: float
    peak_mb: float
    extra_mb: float


def race(names: list[str], workload: Workload, rounds: int) -> dict[str, Result]:
    """A contender that dies, as from lack of memory, has no result."""
    context = multiprocessing.get_context('spawn')
    lanes, processes = {}, []
    for name in names:
        lanes[name], far_end = context.Pipe()
        processes.append(context.Process(target=_serve, args=(name, workload, far_end)))
        processes[-1].start()
        far_end.close()
    turns: dict[str, list] = {name: [] for name in names}
    try:
        # The first turn only waits for the set-up.
        for seconds in [0, _WARM_UP_SECONDS, *[_TURN_SECONDS] * rounds]:
            for name in list(turns):
                try:
                    lanes[name].send(seconds)
                    turns[name].append(lanes[name].recv())
                except (EOFError, OSError):
                    print(f'{name} died, and is left out.', file=sys.stderr)
                    del turns[name]
    finally:
        for process in processes:
            process.terminate()
            process.join()
    return {
        name: Result(
            statistics.median(t for times, _ in taken[2:] for t in times),
            peak_mb=taken[-1][1],
            extra_mb=taken[-1][1] - taken[0][1],
        )
        for name, taken in turns.items()
    }


def _serve(name: str, workload: Workload, lane: Connection) -> None:
    import psutil

    if name in COMMITS:
        folder, (commit, name) = tempfile.TemporaryDirectory(), COMMITS[name]
        sys.path.insert(0, str(check_out(commit, Path(folder.name))))
        del sys.modules['benchmarks']
    from benchmarks.contenders import CONTENDERS

    work = CONTENDERS[name](workload)
    lane.recv()
    lane.send(([], psutil.Process().memory_info().rss / 1e6))
    while seconds := lane.recv():
        times: list[float] = []
        while sum(times) < seconds:
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        lane.send((times, peak / 1e6 * (1 if sys.platform == 'darwin' else 1024)))
