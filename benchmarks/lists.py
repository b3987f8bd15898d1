"""Variety and promotion on Online Retail: python -m benchmarks.lists DATA OUT

A model learns the log up to a moment, with all titles, and OUT keeps it. Its
lists of ten are scored on what known customers first buy in the next tenth of the log.
All constants were chosen on the ninth tenth, and the last tenth is the test.
"""

import sys
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.records import write_record
from pyg_recdcl import Recommender
from pyg_recdcl.serving.query.lists.likeness import Likeness
from pyg_recdcl.serving.query.lists.promotion import PERIOD, Launches
from pyg_recdcl.serving.query.user_scores import UserScores

PERIODS = {'valid': (0.8, 0.9), 'test': (0.9, 1.0)}
VARIETIES = (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0)
_K, _CROWD = 10, 5


class Period:
    """A model as of a moment, and the pairs that first came after it."""

    def __init__(self, data: str, folder: Path, period: str) -> None:
        log = pd.read_csv(Path(data, 'retail-log/invoices.csv.gz'))
        log = log[log['CustomerID'].notna()].astype({'CustomerID': int})
        moment, is_sale = pd.to_datetime(log['InvoiceDate']), log['Quantity'] > 0
        start, end = moment[is_sale].quantile(PERIODS[period])
        if not folder.exists():
            past, items = log[moment <= start], Path(data, 'retail-log/items.csv')
            Recommender(verbose=False).fit(past, items=items).save(folder)
        self.folder, self.model = folder, Recommender.load(folder)
        sales = pd.DataFrame({'user': log['CustomerID'], 'item': log['StockCode']})
        firsts = moment[is_sale].groupby([sales['user'], sales['item']]).min()
        users = firsts[firsts <= start].index.unique('user')
        later = firsts[(firsts > start) & (firsts <= end)].index
        self.targets = later[later.isin(users, 'user')]
        fitted = self.model._fitted
        self.launches = Launches(fitted.data, Likeness(fitted.data, UserScores(fitted)))
        self.new = fitted.data.items.ids[self.launches.new]
        self.unsold = fitted.data.items.ids[np.isinf(self.launches.first)]

    def lists(self, **rules: object) -> tuple[pd.DataFrame, float]:
        """All users' lists from a model that was just loaded, and their seconds."""
        model, started = Recommender.load(self.folder), time.process_time()
        return model.recommend(k=_K, **rules), round(time.process_time() - started, 1)

    def hits(self, lists: pd.DataFrame) -> pd.Series:
        listed = pd.MultiIndex.from_frame(lists[['user', 'item']])
        return pd.Series(self.targets.isin(listed), self.targets)

    def recall(self, lists: pd.DataFrame) -> pd.Series:
        return self.hits(lists).groupby('user').mean()


def percent(share: float) -> float:
    return round(100 * float(share), 2)


def cost(recall: pd.Series, plain: pd.Series) -> dict:
    """The share of recall that is lost, and its standard error over the users."""
    lost = (plain - recall) / plain.mean()
    return {
        'recall': percent(recall.mean()),
        'cost': [percent(lost.mean()), percent(lost.sem())],
    }


def crowded(lists: pd.DataFrame) -> float:
    """The lists in which five titles begin with the same two words."""
    start = lists['title'].str.split().str[:2].str.join(' ')
    most = lists.groupby(['user', start]).size().groupby('user').max()
    return percent((most >= _CROWD).mean())


def variety(period: Period, plain: pd.Series, dial: float) -> dict:
    lists, seconds = period.lists(variety=dial)
    found = cost(period.recall(lists), plain)
    return {'variety': dial, 'crowded': crowded(lists), **found, 'seconds': seconds}


def promotion(period: Period, plain: pd.Series, **rules: object) -> dict:
    """Recall on some items is the share of their pairs that were listed."""
    lists, seconds = period.lists(**rules)
    hits, found = period.hits(lists), cost(period.recall(lists), plain)
    for name, items in (('new', period.new), ('unsold', period.unsold)):
        found[f'{name}_recall'] = percent(hits[hits.index.isin(items, 'item')].mean())
        found[f'{name}_shown'] = int(items.isin(lists['item']).sum())
    if rules:
        promoted = lists.loc[lists['promoted'], 'item']
        found['promoted'] = percent(len(promoted) / len(lists))
        found['most_promoted'] = percent(promoted.value_counts(normalize=True).max())
    return found | {'seconds': seconds}


def average_launch(
    self: Launches, items: np.ndarray, launches: np.ndarray
) -> np.ndarray:
    return np.full(len(items), np.log1p(self.buyers[launches]).mean())


def forecast_gain(launches: Launches) -> dict:
    """The share of the average launch's squared error that the forecast removes. Each
    launch is forecast from those whose first period had ended by then."""
    errors = []
    for item in np.flatnonzero(launches.earlier)[:, None]:
        before = launches.earlier & (launches.first < launches.first[item] - PERIOD)
        if before.any():
            guesses = [
                f(launches, item, before) for f in (Launches.forecast, average_launch)
            ]
            errors.append(np.ravel(guesses) - np.log1p(launches.buyers[item]))
    ours, average = np.square(errors).mean(0)
    return {'launches': len(errors), 'error_removed': percent(1 - ours / average)}


def measure(period: Period) -> dict:
    plain = period.recall(period.lists()[0])
    promotions = {'none': promotion(period, plain)}
    for share in (0.1, 0.2):
        promotions[str(share)] = promotion(
            period, plain, promote='new', promote_share=share
        )
    with patch.object(Launches, 'forecast', average_launch):
        promotions['without_launches'] = promotion(period, plain, promote='new')
    groups = {'new': period.new, 'unsold': period.unsold}
    return {
        'users': len(plain),
        'items': {name: len(items) for name, items in groups.items()},
        'pairs': {
            n: int(period.targets.isin(i, 'item').sum()) for n, i in groups.items()
        },
        'variety': [variety(period, plain, dial) for dial in VARIETIES],
        'promotion': promotions,
        'forecast': forecast_gain(period.launches),
    }


def main(data: str, out: str, *names: str) -> None:
    for name in names or PERIODS:
        results = measure(Period(data, Path(out, f'lists-{name}'), name))
        print(name, results, flush=True)
        write_record(
            f'lists-{name}', f'python -m benchmarks.lists DATA OUT {name}', results
        )


if __name__ == '__main__':
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
