"""100 daily updates against one full solve: python -m benchmarks.drift DATA [NAME ...]

Each model is fitted on Articles without its last days. It then takes in 100 of them,
day by day or all at once, and both results are scored on the days that remain.
"""

import copy
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.records import write_record
from pyg_recdcl import Recommender

MODELS = (
    'recdcl', 'recdcl-hybrid', 'ials', 'graph-filter', 'ease', 'itemknn',
    'sequential-rules',
)  # fmt: skip
_DAY, _UPDATES, _FIRST_DAYS, _TEST_DAYS = 86400, 100, 120, 14


def recall(recommender: Recommender, past: pd.DataFrame, future: pd.DataFrame) -> float:
    """Recall@20, in percent, on the new pairs of known users and items."""
    had = set(zip(past['user'], past['item']))
    pairs = future[['user', 'item']].drop_duplicates()
    pairs = pairs[pairs['user'].isin(past['user']) & pairs['item'].isin(past['item'])]
    pairs = pairs[[pair not in had for pair in zip(pairs['user'], pairs['item'])]]
    lists = recommender.recommend(pairs['user'].unique().tolist(), k=20)
    listed = set(zip(lists['user'], lists['item']))
    hits = pairs.assign(hit=[p in listed for p in zip(pairs['user'], pairs['item'])])
    return round(100 * hits.groupby('user')['hit'].mean().mean(), 2)


def megabytes(recommender: Recommender) -> float:
    with tempfile.TemporaryDirectory() as folder:
        recommender.save(Path(folder, 'model'))
        files = (path for path in Path(folder).rglob('*') if path.is_file())
        return round(sum(path.stat().st_size for path in files) / 1e6, 2)


def measure(model: str, log: pd.DataFrame) -> dict:
    day = (log['timestamp'] - log['timestamp'].min()) // _DAY - _FIRST_DAYS
    first, past = log[day < 0], log[day < _UPDATES]
    future = log[day.between(_UPDATES, _UPDATES + _TEST_DAYS - 1)]
    daily = Recommender(model, verbose=False).fit(first)
    at_once = copy.copy(daily).update(past[len(first) :], full=True)
    sizes, seconds = [megabytes(daily)], []
    for number in range(_UPDATES):
        started = time.process_time()
        daily.update(log[day == number])
        seconds.append(time.process_time() - started)
    return {
        'daily': recall(daily, past, future),
        'at_once': recall(at_once, past, future),
        'full_solves': sum(update['is_full'] for update in daily.report_['updates']),
        'events': [len(first), len(past)],
        'megabytes': [*sizes, megabytes(daily)],
        'seconds': [round(sum(days) / 25, 3) for days in (seconds[:25], seconds[-25:])],
    }


def main(data: str, *models: str) -> None:
    names = {'personId': 'user', 'contentId': 'item', 'timestamp': 'timestamp'}
    log = pd.read_csv(Path(data, 'articles/events.csv.gz'), usecols=list(names))
    log = log.rename(columns=names).sort_values('timestamp', kind='stable')
    for model in models or MODELS:
        results = measure(model, log)
        print(model, results, flush=True)
        command = f'python -m benchmarks.drift DATA {model}'
        write_record(f'drift-{model}', command, results)


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
