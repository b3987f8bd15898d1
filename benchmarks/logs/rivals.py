"""Simple lists, and the iALS of the package implicit. Each takes the setting that was
best on the period before the one that is scored."""

from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix, diags

from benchmarks.logs.tasks import K, score

_QUERIES_AT_ONCE = 500


class Matrices:
    """A period in numbers. Half-lives are multiples of the time that the last tenth of
    the past took."""

    def __init__(self, period):
        self.period, past, histories = period, period.past, period.histories
        self.item, self.items = pd.factorize(past['item'])
        self.user = pd.factorize(past['user'])[0]
        self.query, self.queries = pd.factorize(histories['user'])
        time = past['timestamp']
        unit = time.max() - time.quantile(0.9)
        self.age = (time.max() - time).to_numpy() / unit
        own = histories.groupby('user')['timestamp']
        self.own_age = (own.transform('max') - histories['timestamp']).to_numpy() / unit
        self.steps_back = own.cumcount(ascending=False).to_numpy()

    def trend(self, half_life):
        return np.bincount(self.item, 0.5 ** (self.age / half_life))

    def pairs(self, half_life):
        weight = 0.05 + 0.5 ** (self.age / half_life)
        return csr_matrix((weight, (self.user, self.item))).log1p()

    def history(self, half_life):
        """Within a session, it fades by clicks, and twice as fast."""
        age = 2 * self.steps_back if self.period.task.sessions else self.own_age
        places = self.query, self.items.get_indexer(self.period.histories['item'])
        shape = len(self.queries), len(self.items)
        return csr_matrix((1e-6 + 0.5 ** (age / half_life), places), shape)

    @cached_property
    def cosines(self):
        pairs = (self.pairs(np.inf) > 0).astype('f4')
        pairs = pairs @ diags((np.ravel(pairs.sum(0)) + 2) ** -0.5)
        return pairs.T.tocsr() @ pairs

    @cached_property
    def rules(self):
        order = self.user.argsort(kind='stable')
        user, item, size = self.user[order], self.item[order], len(self.items)
        total = csr_matrix((size, size))
        for lag in range(1, 11):
            first = np.flatnonzero(user[lag:] == user[:-lag])
            weight = np.full(len(first), 1 / lag)
            total += csr_matrix((weight, (item[first], item[first + lag])), total.shape)
        return total

    def lists(self, scores_of):
        """``scores_of`` takes a slice of the queries. Best-sellers break ties."""
        known, ties, tops = self.history(1), 1e-12 * self.trend(1), []
        for start in range(0, len(self.queries), _QUERIES_AT_ONCE):
            rows = slice(start, start + _QUERIES_AT_ONCE)
            scores = np.zeros(known[rows].shape) + ties + scores_of(rows)
            if not self.period.task.repeats:
                scores[known[rows].nonzero()] = -np.inf
            best = scores.argpartition(-K)[:, -K:]
            order = np.take_along_axis(-scores, best, 1).argsort()
            tops.append(np.take_along_axis(best, order, 1))
        return pd.DataFrame(
            {
                'user': self.queries.repeat(K),
                'item': self.items[np.concatenate(tops).ravel()],
                'rank': np.tile(np.arange(1, K + 1), len(self.queries)),
            }
        )


def best_sellers(data, half_life):
    trend = data.trend(half_life)
    return lambda rows: trend


def own_items(data, half_life):
    history = data.history(half_life)
    return lambda rows: history[rows].toarray()


def item_knn(data, half_life, power=0):
    history, trend = data.history(half_life), (data.trend(0.5) + 0.1) ** power
    return lambda rows: (history[rows] @ data.cosines).toarray() * trend


def sequential_rules(data, half_life):
    history = data.history(half_life)
    return lambda rows: (history[rows] @ data.rules).toarray()


def ials(data, half_life, alpha):
    from implicit.cpu.als import AlternatingLeastSquares

    pairs = data.pairs(half_life).astype('f4')
    model = AlternatingLeastSquares(64, 50, alpha, iterations=8, random_state=0)
    model.fit(pairs, show_progress=False)
    history = data.history(half_life).log1p().astype('f4')
    users = model.recalculate_user(np.arange(history.shape[0]), history)
    return lambda rows: users[rows] @ model.item_factors.T


RIVALS = {
    'best-sellers': (best_sellers, [(0.03,), (0.25,), (2,)]),
    'own items': (own_items, [(0.5,), (2,), (8,)]),
    'item-kNN': (item_knn, [(0.1,), (1,), (4,)]),
    'neighbours × trend': (item_knn, list(product((0.5, 3), (0.3, 1)))),
    'sequential rules': (sequential_rules, [(0.02,), (0.5,), (3,)]),
    'iALS': (ials, list(product((1, 4), (15, 60)))),
}


def measure(earlier, period):
    periods, results = (Matrices(earlier), Matrices(period)), {}
    for name, (rival, grid) in RIVALS.items():
        if rival is own_items and not period.task.repeats:
            continue

        def scored(data, setting, rival=rival):
            return score(data.lists(rival(data, *setting)), data.period)

        best = max(grid, key=lambda setting: np.prod(scored(periods[0], setting)))
        results[name] = {'scores': scored(periods[1], best), 'setting': best}
    return results
