"""Bought together, from the stored orders."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from pyg_recdcl import Recommender
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.serving.query import together
from pyg_recdcl.serving.query.together import BoughtTogether
from tests.helpers import DAY

START = 1_700_006_400


class Shop:
    def __init__(self, log, **options):
        rec = Recommender('pop', split=options.pop('split', None), verbose=False)
        fitted = rec.fit(log, **options)._fitted
        self.items, self.together = fitted.data.items, BoughtTogether(fitted)

    def scores(self, *carts):
        rows = [row for row, cart in enumerate(carts) for _ in cart]
        items = self.items.find([item for cart in carts for item in cart]).tolist()
        pairs = torch.tensor([rows, items], dtype=torch.long)
        shape = len(carts), len(self.items)
        return self.together(SparseRows.from_pairs(pairs, shape))

    def partners(self, *cart):
        return set(self.items.ids[self.scores(cart)[0].isfinite().numpy()]) - {*cart}


def sets_log(gap):
    """Each user buys a pot with its lid, ``gap`` seconds apart, and weeks later a pen
    with its ink."""
    rows = [
        (f'u{user}', item, START + DAY * (user + 30 * week) + gap * place)
        for user in range(20)
        for week, items in enumerate([('pot', 'lid'), ('pen', 'ink')])
        for place, item in enumerate(items)
    ]
    return pd.DataFrame(rows, columns=['user', 'item', 'timestamp'])


def random_log():
    rng = np.random.default_rng(0)
    user, item, day = (rng.integers(size, size=400) for size in (12, 30, 15))
    return pd.DataFrame({'user': user, 'item': item, 'timestamp': START + DAY * day})


def test_scores_equal_the_formula():
    log = random_log()
    shop = Shop(log)
    table = pd.crosstab([log['timestamp'], log['user']], log['item'])[shop.items.ids]
    orders = torch.tensor(table.to_numpy() > 0).float()
    time = torch.tensor(table.index.get_level_values('timestamp'))
    age = (time > time[:, None]).float().mean(1)
    usual, latest = 0.5 ** (age / 0.4), 0.5 ** (age / 0.03)
    weighted = orders.T * usual / orders.sum(1).sqrt()
    shares = weighted @ orders / weighted.sum(1, keepdim=True)
    trend = (latest @ orders + 1) / (usual @ orders / usual.sum() * latest.sum() + 1)
    expected = torch.stack([shares[3], torch.zeros(30), shares[[0, 5, 7]].mean(0)])
    expected = (expected * trend**0.3).where(expected > 0, -torch.inf)

    ids = shop.items.ids
    assert_close(shop.scores(ids[[3]], [], ids[[0, 5, 7]]), expected)
    assert shop.scores().shape == (0, 30)


@pytest.mark.parametrize(
    ('log', 'unit', 'partners'),
    [
        (sets_log(0), 'moment', {'lid'}),
        (sets_log(90), 'day', {'lid'}),
        (sets_log(3 * DAY), 'user', {'lid', 'pen', 'ink'}),
        (sets_log(0).drop(columns='timestamp'), 'user', {'lid', 'pen', 'ink'}),
    ],
)
def test_an_order_is_the_finest_unit_that_has_baskets(log, unit, partners):
    shop = Shop(log)
    assert (shop.together.unit, shop.partners('pot')) == (unit, partners)


def test_a_returned_item_was_not_bought():
    extra = [('u0', 'mat', START, 1), ('u0', 'mat', START + DAY, -1)]
    extra += [('u1', 'cup', START + DAY, 2), ('u1', 'cup', START + 2 * DAY, -1)]
    extra += [('u9', 'mat', START, 1)]
    log = sets_log(0).assign(quantity=1)
    shop = Shop(pd.concat([log, pd.DataFrame(extra, columns=log.columns)]))
    assert shop.partners('pot') == {'lid', 'cup'}


def test_a_viewed_item_was_not_bought():
    log = sets_log(0).assign(event='purchase')
    views = log[log['item'] == 'pot'].assign(item='pan', event='view')
    shop = Shop(pd.concat([log, views]), event_col='event', target_event='purchase')
    assert shop.partners('pot') == {'lid'}
    assert shop.partners('pan') == set()


def test_only_an_items_latest_orders_are_read(monkeypatch):
    log = sets_log(0)
    log.loc[(log['item'] == 'lid') & (log.index < 40), 'item'] = 'old lid'
    assert Shop(log).partners('pot') == {'lid', 'old lid'}
    monkeypatch.setattr(together, '_ORDERS_OF_AN_ITEM', 10)
    assert Shop(log).partners('pot') == {'lid'}


def test_threads_get_the_same_new_scores():
    shop = Shop(random_log())
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: shop.scores([1, 2]).neg_(), range(16)))
    assert all(scores.equal(-shop.scores([1, 2])) for scores in found)
