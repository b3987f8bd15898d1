"""A server under load, beside direct calls: python -m benchmarks.serving DIR [SECONDS]

Eight clients on loopback ask for top 20s, while the model is replaced ten times.
"""

import http.client
import json
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import cycle
from pathlib import Path

from benchmarks.records import write_record
from pyg_recdcl import Recommender

_CLIENTS, _REPLACEMENTS, _K = 8, 10, 20


def latencies(
    ask: Callable[[str], object], users: list[str], seconds: float
) -> list[float]:
    times, end = [], time.perf_counter() + seconds
    for user in cycle(users):
        started = time.perf_counter()
        if started > end:
            break
        ask(user)
        times.append(1e3 * (time.perf_counter() - started))
    return times


def summary(times: list[float], seconds: float) -> dict[str, float]:
    return {
        'per_second': round(len(times) / seconds),
        'median_ms': round(statistics.median(times), 1),
        'p99_ms': round(statistics.quantiles(times, n=100)[-1], 1),
    }


def request(
    connection: http.client.HTTPConnection, path: str, body: dict | None = None
) -> dict:
    connection.request(
        'POST' if body else 'GET', path, body and json.dumps(body).encode()
    )
    response = connection.getresponse()
    if response.status != 200:
        raise RuntimeError(
            f'The server answered {response.status}: {response.read()!r}'
        )
    return json.loads(response.read())


def under_load(folder: Path, port: int, users: list[str], seconds: float) -> dict:
    def client(number: int) -> list[float]:
        with closing(http.client.HTTPConnection('127.0.0.1', port)) as connection:
            return latencies(
                lambda user: request(connection, '/recommend', {'user': user, 'k': _K}),
                users[number::_CLIENTS],
                seconds,
            )

    with ThreadPoolExecutor(_CLIENTS) as pool:
        clients = pool.map(client, range(_CLIENTS))
        for _ in range(_REPLACEMENTS):
            time.sleep(seconds / (_REPLACEMENTS + 1))
            # The last move of a save, which makes the server load all of it again.
            Path(shutil.copy(folder / 'model.json', folder / 'next')).replace(
                folder / 'model.json'
            )
        times = [time for own in clients for time in own]
    with closing(http.client.HTTPConnection('127.0.0.1', port)) as connection:
        return summary(times, seconds) | {
            'replaced': request(connection, '/health')['loaded'] - 1
        }


def main(source: str, duration: str = '60') -> None:
    recommender, seconds = Recommender.load(source), float(duration)
    users = recommender.users_.tolist()
    direct = latencies(lambda user: recommender.recommend(user, _K), users, seconds / 6)
    with tempfile.TemporaryDirectory() as folder:
        recommender.save(folder)
        command = [sys.executable, '-m', 'pyg_recdcl', 'serve', folder, '--port', '0']
        command.append('--no-log-requests')  # Nothing would read them.
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                port = int(re.search(r':(\d+)/$', server.stderr.readline())[1])
                served = under_load(Path(folder), port, users, seconds)
            finally:
                server.terminate()
    name, results = (
        Path(source).name,
        {'direct': summary(direct, seconds / 6), 'http': served},
    )
    print(results)
    write_record(f'serving-{name}', f'python -m benchmarks.serving OUT/{name}', results)


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
