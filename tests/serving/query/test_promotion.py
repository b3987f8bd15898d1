"""Promoted items, and the planted groups that they should reach."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.serving.query.lists.likeness import Likeness
from pyg_recdcl.serving.query.lists.promotion import Launches
from pyg_recdcl.serving.query.user_scores import UserScores
from tests.helpers import DAY, clustered_frame, group_of, item_titles

LOG = clustered_frame(160, group_size=30, bought=8)
ITEMS = item_titles(30).assign(sale=(['yes'] * 3 + ['no'] * 27) * 4)
TEA = pd.DataFrame({'item': ['g0-new'], 'title': ['green tea with mint']})


def fit(model, log=LOG, items=ITEMS):
    options = {'epochs': 0} if model.startswith('recdcl') else {}
    return Recommender(model, verbose=False, **options).fit(log, items=items)


@pytest.fixture(scope='module')
def shop():
    return fit('recdcl')


def in_own_group(lists):
    return (lists['user'].map(group_of) == lists['item'].str[:2]).mean()


@pytest.mark.parametrize('model', ['recdcl', 'recdcl-hybrid', 'ials'])
def test_a_product_added_by_title_alone_reaches_its_group(model, shop):
    rec = copy.copy(shop) if model == 'recdcl' else fit(model)
    lists = rec.update(items=TEA).recommend(promote='new')
    reached = lists[lists['item'] == 'g0-new']
    assert len(reached) >= 30  # Its group has 40 customers.
    assert in_own_group(reached) > 0.9
    assert set(lists.loc[lists['promoted'], 'item']) <= {'g0-new'}
    assert (lists.groupby('user').size() == 10).all()


def test_new_variants_share_their_customers(shop):
    added = item_titles(33)[lambda items: ~items['item'].isin(ITEMS['item'])]
    lists = copy.copy(shop).update(items=added).recommend(promote='new')
    promoted = lists[lists['promoted']]
    assert len(promoted) > 150 and set(promoted['rank']) == {5}
    assert set(promoted['item']) == set(added['item'])
    assert in_own_group(promoted) > 0.9


def test_a_condition_fills_its_share_with_what_suits_each_customer(shop):
    lists = shop.recommend(promote='sale=yes')
    promoted = lists[lists['promoted']]
    assert len(promoted) == 160
    assert set(promoted['item']) == set(ITEMS.query('sale == "yes"')['item'])
    assert in_own_group(promoted) > 0.85
    assert lists.merge(LOG).empty and not lists.duplicated(['user', 'item']).any()


def test_a_promotion_lifts_no_rule(shop):
    rules = {'promote': 'sale=yes', 'promote_share': 1}
    lists = shop.recommend(deny=['g0-0'], max_per={'sale': 4}, **rules)
    assert 'g0-0' not in set(lists['item'])
    assert (lists.groupby('user')['promoted'].sum() == 4).all()
    assert not shop.recommend(where='sale=no', **rules)['promoted'].any()


def test_a_list_is_the_same_alone_and_among_all_on_any_thread(shop):
    rec, users = copy.copy(shop), [f'u{n}' for n in range(8)]
    rules = {'promote': 'sale=yes', 'promote_share': 0.3, 'variety': 0.2}
    with ThreadPoolExecutor(4) as pool:
        alone = list(pool.map(lambda user: rec.recommend(user, **rules), users))
    together = rec.recommend(**rules).groupby('user')['item'].agg(list)
    assert [lists['item'].tolist() for lists in alone] == together[users].tolist()


@pytest.mark.parametrize(
    ('rules', 'message'),
    [
        ({'promote': 'newest'}, 'promote.*takes the word new'),
        ({'promote': 'colour=red'}, 'promote.*colour'),
        ({'promote': 'new', 'promote_share': 0}, 'promote_share'),
        ({'promote': 'new', 'promote_share': 10}, 'promote_share'),
    ],
)
def test_bad_promotions_are_refused_by_name(shop, rules, message):
    with pytest.raises(InputError, match=message):
        shop.recommend('u0', **rules)


def test_earlier_launches_forecast_a_new_items_buyers():
    # Each day brings a mug that 12 customers buy, and a vase that 2 do.
    rng, rows = np.random.default_rng(0), []
    for day in range(40):
        for kind, buyers in (('mug', 12), ('vase', 2)):
            users = rng.choice(200, buyers, replace=False)
            rows += [(user, f'{kind}{day}', 1.7e9 + day * DAY) for user in users]
    log = pd.DataFrame(rows, columns=['user', 'item', 'timestamp'])
    names = [(kind, day) for kind in ('mug', 'vase') for day in range(41)]
    items = pd.DataFrame(
        [(f'{kind}{day}', f'{kind} {kind}s no{kind}{day}') for kind, day in names],
        columns=['item', 'title'],
    )
    fitted = fit('recent-pop', log, items)._fitted
    launches = Launches(fitted.data, Likeness(fitted.data, UserScores(fitted)))
    ids = fitted.data.items.ids[launches.new]
    expected = dict(zip(ids, launches.expected_buyers()))
    assert set(ids) == {f'{kind}{day}' for kind, day in names if day >= 36}
    assert expected['mug40'] == pytest.approx(1 + 12, rel=0.1)
    assert expected['vase40'] == pytest.approx(1 + 2, rel=0.1)
