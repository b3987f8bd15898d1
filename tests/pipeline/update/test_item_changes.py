"""Updates of stock, price and other item columns, as a shop sends them."""

import copy
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pyg_recdcl import Recommender
from pyg_recdcl.serving.query.lists.attributes import Attributes
from tests.helpers import assert_same_weights, clustered_frame, item_titles

ITEMS = item_titles().assign(price=np.arange(40.0), shelf=list('Ab') * 20)


@pytest.fixture(scope='module')
def fitted():
    rec = Recommender('recdcl', embedding_dim=8, epochs=1, verbose=False)
    return rec.fit(clustered_frame(), items=ITEMS)


@pytest.fixture
def plain(frame):
    return Recommender('pop', verbose=False).fit(frame)


def reloaded(rec):
    rec.save('run', overwrite=True)
    return Recommender.load('run').set_params(verbose=False)


def listed(rec, **rules):
    return set(rec.recommend('u0', k=50, exclude_known=False, **rules)['item'])


def test_nightly_stock_tables_change_filters_and_no_score(fitted):
    rec, rng = copy.copy(fitted), np.random.default_rng(0)
    for _ in range(5):
        stock = item_titles(15)[['item']].assign(
            price=rng.permutation(60), in_stock=rng.random(60) < 0.5
        )
        rec = reloaded(rec.update(items=stock))
    assert_same_weights(rec.model_, reloaded(copy.copy(fitted))._fitted.model)
    assert_frame_equal(rec.recommend(), fitted.recommend(), check_exact=True)
    assert_frame_equal(rec.similar_items(), fitted.similar_items(), check_exact=True)
    assert not any(update['is_full'] for update in rec.report_['updates'])
    wanted = stock.query('in_stock and price < 30')['item']
    found = listed(rec, where=['in_stock=yes', 'price<30'])
    assert found == set(wanted) & set(ITEMS['item'])


def test_a_stock_row_waits_for_its_item(fitted):
    rec = copy.copy(fitted).update(items=pd.DataFrame({'item': ['x'], 'stock': 3}))
    assert 'x' not in rec.items_
    rec = reloaded(rec).update(
        items=pd.DataFrame({'item': ['x'], 'title': 'Oil paint'})
    )
    assert listed(rec, where='stock=true') == {'x'}


def test_a_model_without_a_table_takes_filters_and_titles(plain, caplog):
    before = plain.recommend()
    with caplog.at_level(logging.INFO, 'pyg_recdcl'):
        rec = reloaded(plain.update(items=ITEMS))
    assert 'filters and titles only' in caplog.text
    after = rec.recommend()
    assert_frame_equal(after[before.columns], before)
    assert after['title'].tolist() == list(ITEMS.set_index('item').title[after['item']])
    assert len(listed(rec, max_per={'shelf': 2})) == 4
    rec.update(pd.DataFrame({'user': ['u1'], 'item': 'x'}))
    assert listed(rec, where='price<2') == {'g0-0', 'g0-1'}


@pytest.mark.parametrize(
    'values', [[True, False], [1, 0], ['Yes', 'no'], ['instock', 'FALSE']]
)
def test_yes_and_no_filter_in_any_spelling(plain, values):
    plain.update(items=pd.DataFrame({'item': ['g0-0', 'g0-1'], 'in_stock': values}))
    for where in ['in_stock=true', 'in_stock=1', 'in_stock>0', {'in_stock': True}]:
        assert listed(plain, where=where) == {'g0-0'}
    assert listed(plain, where='in_stock=No') == {'g0-1'}
    assert listed(plain, where='in_stock!=false') == set(ITEMS['item']) - {'g0-1'}


def test_values_are_shown_as_they_were_given(fitted):
    rec = copy.copy(fitted)
    rec.update(
        items=pd.DataFrame(
            {'item': ['g0-2'], 'tags': 'Tea|Gift', 'launch': '2024-03-01'}
        )
    )
    columns, at = Attributes(rec._fitted.data), list(rec.items_).index('g0-2')
    assert {name: columns.column_values(name)[at] for name in columns.names} == {
        'title': 'green tea no0x2',
        'price': 2,
        'shelf': 'A',
        'tags': 'Tea|Gift',
        'launch': '2024-03-01',
    }
    assert columns.column_values('Tags').count(None) == 39


def test_a_shops_stock_export_erases_nothing(shared):
    folder = shared / 'exports'
    rec = Recommender('recdcl', embedding_dim=8, epochs=0, split='none', verbose=False)
    rec.fit(folder / 'base.csv', items=folder / 'woocommerce_products_no_sku.csv')
    before = rec.similar_items(109)
    rec.update(items=folder / 'stock_only_update.csv')
    assert_frame_equal(rec.similar_items(109), before, check_exact=True)
    sold_out = rec.recommend(k=9, exclude_known=False, where='in_stock=false')
    ids = pd.read_csv(folder / 'stock_only_update.csv', dtype=str)['ID']
    assert set(sold_out['item']) == set(ids)


@pytest.mark.parametrize('version', ['v2', 'v3'])
def test_a_model_of_a_release_takes_stock(version):
    folder = Path(__file__).parents[2] / 'formats' / version / 'run'
    rec = Recommender.load(folder).set_params(verbose=False)
    if version == 'v2':  # Its first update trains today's model.
        rec.update(full=True)
    before = rec.recommend(k=3)
    rec = reloaded(rec.update(items=pd.DataFrame({'item': ['g0-1'], 'in_stock': 'y'})))
    assert_frame_equal(rec.recommend(k=3), before, check_exact=True)
    assert listed(rec, where='in_stock=true') == {'g0-1'}
