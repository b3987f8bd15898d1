"""The tasks, their periods, and the scores of lists. Nothing here uses the package."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

K, DAY = 20, 86_400
_MOST_QUERIES = 7000
_COLUMNS = {
    'CustomerID': 'user',
    'personId': 'user',
    'household_id': 'user',
    'StockCode': 'item',
    'contentId': 'item',
    'product_id': 'item',
    'InvoiceDate': 'timestamp',
    'transaction_timestamp': 'timestamp',
    'Quantity': 'quantity',
}


@dataclass(frozen=True)
class Task:
    """``items`` is a table that our models get. In ``sessions``, each next new click
    of the last day's sessions is predicted from the clicks before it."""

    events: str
    items: str | None = None
    repeats: bool = False
    sessions: bool = False


def _log(name, **options):
    return Task(f'logs/{name}/events.csv.gz', **options)


TASKS = {
    'library': _log('library'),
    'library-items': _log('library', items='logs/library/items.csv.gz'),
    'films': _log('films'),
    'checkins': _log('checkins'),
    'checkins-repeats': _log('checkins', repeats=True),
    'fashion': _log('fashion'),
    'fashion-repeats': _log('fashion', repeats=True),
    'retail': Task('retail-log/invoices.csv.gz'),
    'retail-repeats': Task('retail-log/invoices.csv.gz', repeats=True),
    'beauty': Task('beauty-log/events.csv.gz'),
    'articles': Task('articles/events.csv.gz'),
    'groceries': Task('groceries/transactions.parquet', repeats=True),
    'sessions': _log('sessions', sessions=True),
}


@dataclass(frozen=True)
class Period:
    """Frames of ``user``, ``item`` and ``timestamp``. A list is wanted for each user of
    ``targets``, whose events so far are in ``histories``, oldest first."""

    task: Task
    past: pd.DataFrame
    histories: pd.DataFrame
    targets: pd.DataFrame
    first_clicks: pd.Series | None = None


def read(data, task):
    path = Path(data, task.events)
    is_text = path.suffix != '.parquet'
    rows = pd.read_csv(path, dtype=str) if is_text else pd.read_parquet(path)
    rows = rows.rename(columns=_COLUMNS)
    if 'quantity' in rows:
        rows = rows[rows['user'].notna() & (rows['quantity'].astype(int) > 0)]
        rows['timestamp'] = rows['timestamp'].astype('datetime64[s]')
    rows = rows[['user', 'item', 'timestamp']].astype({'timestamp': 'int64'})
    return rows.sort_values('timestamp', kind='stable', ignore_index=True)


def period(log, task, shift):
    """The last tenth of the events, or the last day, moved back ``shift`` times."""
    time = log['timestamp']
    if task.sessions:
        end = (round(time.max() / DAY) - shift) * DAY
        return _sessions(log[time < end], task, end - DAY)
    cut, end = time.quantile([0.9 - shift / 10, 1 - shift / 10])
    past, later = log[time <= cut], log[(time > cut) & (time <= end)]
    targets = later[later['user'].isin(past['user'])].drop_duplicates(['user', 'item'])
    if not task.repeats:
        targets = targets[~_pairs(targets).isin(_pairs(past))]
    users = targets['user'].drop_duplicates()
    users = users.sample(min(len(users), _MOST_QUERIES), random_state=0)
    return Period(task, past, *(f[f['user'].isin(users)] for f in (past, targets)))


def _sessions(log, task, cut):
    past = log[log['timestamp'] < cut]
    later = log[~log['user'].isin(past['user']) & log['item'].isin(past['item'])]
    later = later.assign(step=later.groupby('user').cumcount())
    targets = later[(later['step'] > 0) & ~later.duplicated(['user', 'item'])]
    targets = targets.assign(query=[f'query {n}' for n in range(len(targets))])
    asked = targets[['user', 'query', 'step']].rename(columns={'step': 'end'})
    histories = later.merge(asked, on='user').query('step < end')
    frames = (f.assign(user=f['query'])[past.columns] for f in (histories, targets))
    return Period(task, past, *frames, later.query('step == 0')['item'])


def _pairs(frame):
    return pd.MultiIndex.from_frame(frame[['user', 'item']])


def score(lists, period):
    """Recall and NDCG at 20, in percent, of a frame of ``user``, ``item`` and ``rank``.
    Sessions have the hit rate and the MRR."""
    wanted = period.targets.groupby('user').size()
    hits = lists[_pairs(lists).isin(_pairs(period.targets))]

    def total(values):
        return values.groupby(hits['user']).sum().reindex(wanted.index, fill_value=0)

    scores = [total(hits['rank'] > 0) / wanted]
    if period.task.sessions:
        scores.append(total(1 / hits['rank']))
    else:
        ideal = np.cumsum(1 / np.log2(np.arange(2, K + 2)))[wanted.clip(upper=K) - 1]
        scores.append(total(1 / np.log2(1 + hits['rank'])) / ideal)
    return [round(100 * float(values.mean()), 2) for values in scores]
