"""How `recdcl train` grows with a log: python -m benchmarks.large_logs OUT

It is given no flags. Users and items both grow in proportion to the events.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.records import summary, train, write_record

SIZES = (1_000_000, 10_000_000)
_YEAR, _START = 365 * 86400, 1_700_000_000


def generate_log(num_events: int) -> pd.DataFrame:
    """A year of a shop. Activity and popularity have heavy tails, most purchases lie
    near a user's taste, and tastes drift."""
    rng = np.random.default_rng(0)
    num_users, num_items = num_events // 20, num_events // 100
    activity = rng.lognormal(size=num_users)
    user = rng.choice(num_users, num_events, p=activity / activity.sum())
    moment = rng.random(num_events)
    spread = np.where(rng.random(num_events) < 0.8, 50 / num_items, 1)
    place = rng.random(num_users)[user] + spread * (
        moment + rng.normal(size=num_events)
    )
    popularity = rng.lognormal(sigma=1.5, size=num_items).cumsum()
    item = popularity.searchsorted(place % 1 * popularity[-1])
    time = _START + (moment * _YEAR).astype(int)
    return pd.DataFrame({'user': user, 'item': item, 'timestamp': time})


def main(out: str) -> None:
    Path(out).mkdir(parents=True, exist_ok=True)
    results = {}
    for size in SIZES:
        generate_log(size).to_csv(Path(out, f'log-{size}.csv'), index=False)
        report = train(f'DATA/log-{size}.csv', out, Path(out, f'model-{size}'))
        results[str(size)] = summary(report) | {
            'width': report['settings']['embedding_dim']
        }
        print(size, results[str(size)], flush=True)
    write_record('large-logs', 'python -m benchmarks.large_logs OUT', results)


if __name__ == '__main__':
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
