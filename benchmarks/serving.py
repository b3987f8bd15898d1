"""Single lists, and many clients: python -m benchmarks.serving OUT [SECONDS]

OUT holds the models that benchmarks.records has made of DATA_SETS. Each answers on one
thread in Python, as does implicit's ALS, and then eight clients over HTTP for SECONDS,
while it is replaced ten times.
"""

import json
import os
import re
import selectors
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, cycle
from pathlib import Path

from benchmarks.records import write_record

DATA_SETS = ('beauty-future', 'beauty')
_HERE = Path(__file__).parents[1]
_CLIENTS, _REPLACEMENTS, _K = 8, 10, 20
_TURNS, _LISTS_IN_A_TURN, _TURNS_OVER_HTTP = 10, 150, 2

# It times some lists for each line that it reads. No user is asked for twice.
_ASKER = f"""
import itertools, json, sys, time
import numpy as np
from pyg_recdcl import Recommender

rec = Recommender.load(sys.argv[1])
order = np.random.default_rng(0).permutation(len(rec.users_))
users, ask = rec.users_[order].tolist(), lambda user: rec.recommend(user, {_K})
if sys.argv[2] == 'implicit':
    from implicit.cpu.als import AlternatingLeastSquares
    from scipy.sparse import csr_matrix

    pairs = rec.known_items()
    at = rec.users_.get_indexer(pairs['user']), rec.items_.get_indexer(pairs['item'])
    known = csr_matrix((np.ones(len(pairs), 'f4'), at))
    als, rng = AlternatingLeastSquares(512, num_threads=1), np.random.default_rng(0)
    tables = (rng.random((size, 512), 'f4') for size in known.shape)
    als.user_factors, als.item_factors = tables
    users, ask = order.tolist(), lambda user: als.recommend(user, known[user], {_K})
print(json.dumps(rec.users_[order].tolist()), flush=True)
users = itertools.cycle(users)
for line in sys.stdin:
    times = []
    for user in itertools.islice(users, int(line)):
        started = time.process_time()
        ask(user)
        times.append(time.process_time() - started)
    print(json.dumps(times), flush=True)
"""


def summary(times: list[float], seconds: float) -> dict[str, float]:
    return {
        'per_second': round(len(times) / seconds),
        'median_ms': round(1e3 * statistics.median(times), 2),
        'p99_ms': round(1e3 * statistics.quantiles(times, n=100)[-1], 2),
    }


@contextmanager
def running(*arguments: object, **options) -> Iterator[subprocess.Popen]:
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, cwd=_HERE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def server(folder: Path, log: Path) -> Iterator[int]:
    """Serves a model, and yields the port. Its requests are logged to a file."""
    command = '-m', 'pyg_recdcl', 'serve', folder, '--port', 0
    with log.open('w') as file, running(*command, stderr=file) as process:
        while not (found := re.search(r':(\d+)/\n', log.read_text())):
            if process.poll() is not None:
                raise RuntimeError(log.read_text())
            time.sleep(0.1)
        yield int(found[1])


def in_python(models: dict[str, Path]) -> tuple[dict, list]:
    """Each contender's figures in CPU time, and the users."""
    pipes = {'stdin': subprocess.PIPE, 'stdout': subprocess.PIPE}
    alone = os.environ | {'OMP_NUM_THREADS': '1', 'OPENBLAS_NUM_THREADS': '1'}
    times: dict[str, list[float]] = {name: [] for name in models}
    with ExitStack() as stack:
        askers, users = {}, {}
        for name, folder in models.items():
            asker = running('-c', _ASKER, folder, name, env=alone, **pipes)
            askers[name] = stack.enter_context(asker)
            users[name] = json.loads(askers[name].stdout.readline())
        for turn in range(_TURNS + 1):
            for name, asker in askers.items():
                print(_LISTS_IN_A_TURN, file=asker.stdin, flush=True)
                found = json.loads(asker.stdout.readline())
                times[name] += found if turn else []  # The first turn warms up.
    return {name: summary(t, sum(t)) for name, t in times.items()}, users['hybrid']


def request(connection: socket.socket, line: str, body: bytes = b'') -> None:
    head = f'{line} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n'
    connection.sendall(head.encode() + body)


def is_whole(answer: bytes) -> bool:
    head, found, body = answer.partition(b'\r\n\r\n')
    return bool(found) and len(body) == int(re.search(rb'length: (\d+)', head)[1])


def receive(connection: socket.socket) -> bytes:
    if not (data := connection.recv(1 << 16)):
        raise RuntimeError('The server closed a connection.')
    return data


def models_loaded(port: int) -> int:
    with socket.create_connection(('127.0.0.1', port)) as connection:
        request(connection, 'GET /health')
        answer = b''
        while not is_whole(answer):
            answer += receive(connection)
    return json.loads(answer.partition(b'\r\n\r\n')[2])['loaded']


def under_load(
    folder: Path, port: int, users: Iterator, seconds: float
) -> tuple[list[float], int, float]:
    """The latencies, the number of failures and the seconds of one turn. It lasts until
    its last model is taken up. One thread plays all clients, to keep them light."""
    times, failures, waiting = [], 0, {}
    wanted, left = models_loaded(port), _REPLACEMENTS // _TURNS_OVER_HTTP
    pause = seconds / left

    def ask(client: socket.socket) -> None:
        body = json.dumps({'user': next(users), 'k': _K}).encode()
        waiting[client] = time.perf_counter(), b''
        request(client, 'POST /recommend', body)

    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        started = due = time.perf_counter()
        for _ in range(_CLIENTS):
            client = stack.enter_context(socket.create_connection(('127.0.0.1', port)))
            selector.register(client, selectors.EVENT_READ)
            ask(client)
        is_over = False
        while waiting:
            if not is_over and time.perf_counter() > due:
                if models_loaded(port) < wanted:
                    due = time.perf_counter() + 0.2
                elif not (is_over := not left):
                    # The last move of a save, which makes the server load all again.
                    copy = shutil.copy(folder / 'model.json', folder / 'next')
                    Path(copy).replace(folder / 'model.json')
                    wanted, left, due = wanted + 1, left - 1, due + pause
            for key, _ in selector.select():
                asked, answer = waiting.pop(client := key.fileobj)
                if not is_whole(answer := answer + receive(client)):
                    waiting[client] = asked, answer
                    continue
                times.append(time.perf_counter() - asked)
                is_good = answer[9:12] == b'200' and answer.count(b'"rank"') == _K
                failures += not is_good
                if not is_over:
                    ask(client)
    return times, failures, time.perf_counter() - started


def over_http(
    models: dict[str, Path], users: list, seconds: float, scratch: Path
) -> dict:
    ports, turns = {}, {name: [] for name in models}
    with ExitStack() as stack:
        for name, folder in models.items():
            ignore = shutil.ignore_patterns('checkpoint')
            copy = shutil.copytree(folder, scratch / name, ignore=ignore)
            ports[name] = stack.enter_context(server(copy, scratch / f'{name}.log'))
        asked = {name: cycle(users) for name in models}
        for _ in range(_TURNS_OVER_HTTP):
            for name, port in ports.items():
                length = seconds / _TURNS_OVER_HTTP
                turns[name].append(
                    under_load(scratch / name, port, asked[name], length)
                )
        results = {}
        for name, own in turns.items():
            times, failures, lengths = zip(*own)
            results[name] = summary([*chain(*times)], sum(lengths)) | {
                'failed': sum(failures),
                'replaced': models_loaded(ports[name]) - 1,
            }
    return results


def measure(prefix: Path, seconds: float) -> dict:
    ours = {name: Path(f'{prefix}-{name}') for name in ('hybrid', 'recdcl')}
    direct, users = in_python({'implicit': ours['recdcl']} | ours)
    with tempfile.TemporaryDirectory() as scratch:
        http = over_http(ours, users, seconds, Path(scratch))
    print(prefix.name, direct, http, flush=True)
    return {'direct': direct, 'http': http}


def main(out: str, duration: str = '60') -> None:
    folder, seconds = Path(out).absolute(), float(duration)
    results = {name: measure(folder / name, seconds) for name in DATA_SETS}
    write_record('serving', f'python -m benchmarks.serving OUT {duration}', results)


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
