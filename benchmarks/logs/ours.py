"""One of our models on one period, through the public interface. It is a program, so
that it can run on the package of another commit:

    python ours.py DATA TASK SHIFT SETTINGS_AS_JSON
"""

import json
import statistics
import sys
import time
from pathlib import Path

from tasks import TASKS, K, period, read, score

from pyg_recdcl import Recommender


def measure(data, task, shift, settings):
    given = period(read(data, task), task, shift)
    if left_out := settings.pop('without', None):
        from pyg_recdcl.models.two_stage_spec import _SIGNALS

        _SIGNALS[:] = [signal for signal in _SIGNALS if signal[0] != left_out]
    model = Recommender(**settings, repeats=task.repeats or None, verbose=False)
    start = time.process_time()
    model.fit(given.past, items=task.items and Path(data, task.items))
    seconds = time.process_time() - start
    more = {}
    if task.sessions:
        opening = model.recommend('a stranger', K, on_unknown='popular')['item']
        more['first_clicks'] = round(100 * given.first_clicks.isin(opening).mean(), 2)
        histories = given.histories.groupby('user')['item'].agg(list).to_dict()
        lists = model.recommend_from_items(histories, k=K)
    else:
        lists = model.recommend(given.targets['user'].unique(), k=K)

    def time_of_a_list(user):
        start = time.process_time()
        model.recommend(user)
        return time.process_time() - start

    users = given.past['user'].tail(2000).unique()[:100]
    return more | {
        'scores': score(lists, given),
        'seconds': round(seconds, 1),
        'list_ms': round(1e3 * statistics.median(map(time_of_a_list, users)), 2),
    }


if __name__ == '__main__':
    data, name, shift, settings = sys.argv[1:]
    print(json.dumps(measure(data, TASKS[name], int(shift), json.loads(settings))))
