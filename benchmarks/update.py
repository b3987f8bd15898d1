"""An update against a fit: python -m benchmarks.update FILE

The model is fitted without 100 of the file's events, which it then takes in.
"""

import copy
import sys
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from benchmarks.records import write_record
from pyg_recdcl import Recommender
from pyg_recdcl.io import read_interactions

_NEW_EVENTS = 100


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return round(time.perf_counter() - started, 2)


def main(source: str) -> None:
    table = read_interactions(source)
    frame = pd.DataFrame(
        {'user': table.users[table.pairs[0]], 'item': table.items[table.pairs[1]]}
    )
    new = frame.sample(_NEW_EVENTS, random_state=0)
    new.iloc[:5, 0], new.iloc[-5:, 1] = 'a new user', 'a new item'
    fitted = Recommender(verbose=False)
    results = {'fit': seconds(lambda: fitted.fit(frame.drop(new.index)))}
    quick, full = copy.copy(fitted), copy.copy(fitted)
    results['update'] = seconds(lambda: quick.update(new))
    results['first_query'] = seconds(lambda: quick.recommend('a new user'))
    results['full_update'] = seconds(lambda: full.update(new, full=True))
    print(results)
    write_record('update', f'python -m benchmarks.update {Path(source).name}', results)


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)
