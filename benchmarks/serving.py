"""Reads ten million rows, and serves one user: python -m benchmarks.serving [DIR]

DIR is a model to serve from.
"""

import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from pyg_recdcl.io import read_interactions


def time_reading() -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, 'pairs.csv')
        with path.open('w') as file:
            file.write('user_id,item_id,rating,timestamp\n')
            for _ in range(100):
                ids = (rng.integers(n, size=100_000).tolist() for n in (10**6, 200_000))
                file.writelines(map('U{:012},B{:09},5.0,1400000000\n'.format, *ids))
        start = time.perf_counter()
        table = read_interactions(path)
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == 'darwin' else 1024) / 1e9
    print(f'{table}: {seconds:.1f} s, {gigabytes:.1f} GB at most')


def time_serving(folder: str) -> None:
    from pyg_recdcl import Recommender

    recommender, times = Recommender.load(folder), []
    for user in recommender.users_[:500]:
        start = time.perf_counter()
        recommender.recommend(user, k=20)
        times.append(1e3 * (time.perf_counter() - start))
    slow = statistics.quantiles(times, n=100)[-1]
    print(f'a top 20: median {statistics.median(times):.1f} ms, 99% within {slow:.1f}')


if __name__ == '__main__':
    time_reading()
    if sys.argv[1:]:
        time_serving(sys.argv[1])
