"""Times the default: python -m benchmarks.interfaces DATA OUT [LOG ...]

It fits a log without its last day, and is then updated with that day. Times are the
clock's, on one thread. Those of a command include starting Python, loading and saving.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from http.client import HTTPConnection
from pathlib import Path

from benchmarks.logs.tasks import DAY, TASKS, K, read
from benchmarks.records import RECORDS, record, write_record
from benchmarks.serving import server
from pyg_recdcl import Recommender

LOGS = ('articles', 'groceries')  # The smallest and the largest.
BATCH, _SINGLE_LISTS = 100, 100


def seconds(work: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    work(*arguments)
    return round(time.perf_counter() - started, 4)


def lists(ask: Callable[[list[str]], object], users: list[str]) -> dict[str, float]:
    """No user is asked for twice. The first lists also warm up, so medians count."""
    singles, others = users[:_SINGLE_LISTS], users[_SINGLE_LISTS:]
    batches = [others[start : start + BATCH] for start in range(0, 5 * BATCH, BATCH)]
    return {
        'list': statistics.median(seconds(ask, [user]) for user in singles),
        'batch': statistics.median(seconds(ask, batch) for batch in batches),
    }


def in_python(folder: Path, repeats: bool, users: list[str]) -> dict[str, float]:
    model = Recommender(repeats=repeats or None, threads=1, verbose=False)
    return {
        'fit': seconds(model.fit, folder / 'past.csv'),
        'update': seconds(model.update, folder / 'day.csv'),
        **lists(partial(model.recommend, k=K), users),
    }


def by_commands(folder: Path, repeats: bool, users: list[str]) -> dict[str, float]:
    def recdcl(*words: str) -> None:
        command = [sys.executable, '-m', 'pyg_recdcl', *words]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    train = 'train', 'past.csv', '--out', 'model', '--overwrite'
    ask = partial(recdcl, 'recommend', 'model', '-k', str(K))
    return {
        'fit': seconds(recdcl, *train, *['--repeats'] * repeats),
        'update': seconds(recdcl, 'update', 'model', 'day.csv'),
        'list': seconds(ask, f'--user={users[0]}'),
        'batch': seconds(ask, *(f'--user={user}' for user in users[:BATCH])),
    }


def over_http(folder: Path, users: list[str]) -> dict[str, float]:
    def ask(asked: list[str]) -> None:
        who = {'users': asked} if len(asked) > 1 else {'user': asked[0]}
        connection.request('POST', '/recommend', json.dumps(who | {'k': K}))
        answer = connection.getresponse()
        text = answer.read()
        if answer.status != 200:
            raise RuntimeError(text)

    with server(folder / 'model', folder / 'server.log') as port:
        connection = HTTPConnection('127.0.0.1', port)
        return lists(ask, users)


def measure(data: str, folder: Path, name: str) -> dict:
    log, repeats = read(data, TASKS[name]), TASKS[name].repeats
    is_past = log['timestamp'] <= log['timestamp'].max() - DAY
    folder.mkdir(parents=True, exist_ok=True)
    log[is_past].to_csv(folder / 'past.csv', index=False)
    log[~is_past].to_csv(folder / 'day.csv', index=False)
    users = log.loc[is_past, 'user'].drop_duplicates().sample(frac=1, random_state=0)
    users = users.astype(str).tolist()
    return {
        'events': len(log),
        'python': in_python(folder, repeats, users),
        'commands': by_commands(folder, repeats, users),
        'http': over_http(folder, users),
    }


def main(data: str, out: str, *names: str) -> None:
    if os.environ.get('OMP_NUM_THREADS') != '1':
        sys.exit('Set OMP_NUM_THREADS=1, so that every interface has one thread.')
    exists = (RECORDS / 'interfaces.json').exists()
    results = record('interfaces')['logs'] if exists else {}
    for name in names or LOGS:
        results[name] = measure(data, Path(out, name).absolute(), name)
        print(name, results[name], flush=True)
        command = 'python -m benchmarks.interfaces DATA OUT'
        write_record('interfaces', command, {'logs': results})


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
