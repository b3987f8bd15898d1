import json
from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl._messages import as_warning
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions

INSTACART = Path(__file__).parents[1] / 'exports' / 'instacart_two_tables'
LINES_FILE = INSTACART / 'order_products__prior.csv'
ORDERS_FILE = INSTACART / 'orders.csv'
ORDERS = pd.DataFrame({'order_id': [1, 2, 3], 'customer': ['ann', 'bob', 'cy']})
LINES = pd.DataFrame({'order_id': [2, 1, 1], 'sku': ['tea', 'jam', 'tea']})
PAIRS = [['bob', 'tea'], ['ann', 'jam'], ['ann', 'tea']]


def pairs(source, join, **options):
    return read_interactions(source, join=join, **options).to_frame().values.tolist()


@pytest.mark.parametrize(
    'files', [(LINES_FILE, ORDERS_FILE), (ORDERS_FILE, LINES_FILE)]
)
def test_either_table_may_be_the_source(files):
    merged = pd.read_csv(LINES_FILE).merge(pd.read_csv(ORDERS_FILE))
    table = read_interactions(files[0], join=files[1])
    assert table.checksum() == read_interactions(merged).checksum()
    assert table.report.details['joined on'] == 'order_id'


@pytest.mark.parametrize('source', [LINES_FILE, ORDERS_FILE, INSTACART])
def test_half_of_a_log_is_refused_with_a_word_of_joining(recdcl, source):
    result = recdcl('inspect', source)
    assert result.code == 2
    assert '--join' in result.err


def test_rows_without_a_partner_are_counted():
    lines = pd.DataFrame(
        {'order_id': [2, 1, 1, 9, None], 'sku': [*LINES.sku, 'a', 'b']}
    )
    orders = pd.concat([ORDERS.astype(str), pd.DataFrame({'customer': ['dee']})])
    table = read_interactions(lines, join=orders)
    assert table.to_frame().values.tolist() == PAIRS
    assert (table.report.rows, table.report.dropped) == (5, {'no partner in join': 2})
    assert table.report.notes[0] == (
        as_warning(
            "Joined source and join on 'order_id'. Rows without a partner: 2 of "
            '5 in source, and 2 of 4 in join.'
        )
    )


def test_a_whole_log_keeps_its_rows_without_a_partner():
    log = LINES.merge(ORDERS)
    assert pairs(log, pd.DataFrame({'sku': ['tea'], 'colour': ['green']})) == PAIRS


def test_an_order_id_refers_to_the_id_of_orders():
    orders, lines = (
        ORDERS.rename(columns={'order_id': 'id'}),
        LINES.assign(id=[1, 2, 3]),
    )
    assert pairs(lines, orders) == pairs(orders, lines) == PAIRS


def test_other_shared_columns_are_no_key_and_stay_within_reach():
    orders = ORDERS.assign(date=['2024-01-01', '2024-01-02', '2024-01-03'], shop_id=1)
    lines = LINES.assign(date='2024-01-03', shop_id=1)
    table = read_interactions(lines, join=orders, time_col='join.date')
    assert table.to_frame().values.tolist() == PAIRS
    assert table.time.tolist() == [1704153600, 1704067200, 1704067200]


def test_an_unclear_key_is_refused_until_it_is_named():
    orders, lines = ORDERS.assign(box_id=[3, 2, 1]), LINES.assign(box_id=[1, 1, 2])
    with pytest.raises(InputError, match=r"'order_id' or 'box_id'.*--join-on"):
        pairs(lines, orders)
    assert pairs(lines, orders, join_on='order_id') == PAIRS
    renamed = LINES.rename(columns={'order_id': 'beleg'})
    for key in ('beleg=order_id', 'order_id=beleg'):
        assert pairs(renamed, ORDERS, join_on=key) == PAIRS


def test_a_key_of_two_columns():
    orders = ORDERS.assign(order_id=[1, 1, 2], shop=['a', 'b', 'a'])
    lines = LINES.assign(order_id=1, shop=['b', 'a', 'a'])
    assert pairs(lines, orders, join_on='shop,order_id') == PAIRS


@pytest.mark.parametrize(
    ('source', 'options', 'message'),
    [
        (LINES, {'join': pd.concat([ORDERS, ORDERS])}, 'multiply.* rows of join'),
        (pd.concat([ORDERS, ORDERS]), {'join': LINES}, 'multiply.* rows of source'),
        (
            ORDERS.assign(sku='tea'),
            {'join': pd.DataFrame({'order_id': [1, 1], 'paid': [5, 6]})},
            'multiply.* rows of join',
        ),
        (LINES, {'join': ORDERS.assign(order_id=[7, 8, 9])}, "No value of 'order_id'"),
        (LINES, {'join': ORDERS.set_axis(['a', 'b'], axis=1)}, 'share no column'),
        (LINES, {'join': ORDERS, 'join_on': 'sku'}, 'do not both have'),
        (LINES, {'join': 'orders.csv'}, 'orders.csv does not exist'),
        (LINES, {'join_on': 'order_id'}, 'needs join'),
        ('demo', {'join': ORDERS}, 'takes no join'),
    ],
)
def test_what_is_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        Recommender().fit(source, **options)


@pytest.mark.parametrize(
    'test', [{'order_id': [3], 'sku': ['jam']}, {'customer': ['cy'], 'sku': ['jam']}]
)
def test_held_out_rows_are_joined_if_they_have_the_key(test):
    assert pairs(LINES, ORDERS, test=pd.DataFrame(test)) == [*PAIRS, ['cy', 'jam']]


def test_training_and_updating(recdcl):
    model = Recommender('itemknn', verbose=False)
    model.fit(LINES_FILE, join=pd.read_csv(ORDERS_FILE)).save('model')
    assert model.report_['data']['read_options'] == {'join': 'DataFrame'}
    Path('lines.csv').write_text('order_id,product_id\n9001,110\n9001,142\n')
    Path('orders.json').write_text(json.dumps([{'order_id': 9001, 'user_id': 777}]))
    assert '--join' in recdcl('update', 'model', 'lines.csv').err
    change = recdcl('update', 'model', 'lines.csv', '--join', 'orders.json', '--json')
    assert (change.json['users'], change.json['interactions']) == (1, 2)
    known = Recommender.load('model').known_items('777')['item']
    assert sorted(map(int, known)) == [110, 142]
