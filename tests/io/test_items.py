import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.items.reader import check_overlap, read_items

SHOP = pd.DataFrame(
    {
        'title': ['Café mug, red', 'Tea; green', None, 'Book'],
        'sku': ['007', '7', 'a', 'b'],
        'brand': ['Acme', 'Acme', 'Bo & Co', None],
        'tags': [['home', 'gift'], ['food'], [], ['gift', 'Book']],
        'price': [2.5, 10, None, 4],
        'embedding': [[0.5, 1.0], [0.25, 0.0], None, [1.0, -1.0]],
        'link': [f'https://example.invalid/{n}' for n in range(4)],
    }
)


def titled(path):
    text = SHOP.to_csv(index=False, sep=';')
    Path(path).write_text(f'Our products\n\n{text}', encoding='utf-8-sig')


WRITERS = {
    'a.csv': SHOP.to_csv,
    'a.csv.gz': SHOP.to_csv,
    'a.csv.zip': SHOP.to_csv,
    'titled.csv': titled,
    'a.tsv': lambda path: SHOP.to_csv(path, sep='\t', encoding='utf-16'),
    'a.jsonl': lambda path: SHOP.to_json(path, orient='records', lines=True),
    'records.json': lambda path: SHOP.to_json(path, orient='records'),
    'columns.json': SHOP.to_json,
    'by_id.json': lambda path: SHOP.set_index('sku').to_json(path, orient='index'),
    'a.parquet': SHOP.to_parquet,
    'a.xlsx': SHOP.to_excel,
    'frame': None,
}


@pytest.mark.parametrize('name', WRITERS)
def test_every_form_gives_the_same_table(name):
    if write := WRITERS[name]:
        write(name)
    table = read_items(name if write else SHOP.set_index('sku')[::-1])
    assert table.ids.tolist() == ['007', '7', 'a', 'b']
    assert table.titles == ['Café mug, red', 'Tea; green', '', 'Book']
    kinds = ['text', 'category', 'list', 'number', 'vector', 'ignored']
    assert list(table.kinds.values()) == kinds
    assert table.columns['brand'] == [('Acme',), ('Acme',), ('Bo & Co',), ()]
    assert table.columns['tags'] == [('home', 'gift'), ('food',), (), ('gift', 'Book')]
    np.testing.assert_equal(table.columns['price'], [2.5, 10, np.nan, 4])
    np.testing.assert_equal(
        table.columns['embedding'], [[0.5, 1], [0.25, 0], [np.nan] * 2, [1, -1]]
    )
    assert set(json.loads(json.dumps(table.summary()))['empty_cells'].values()) == {1}


def test_repeated_ids_are_merged_in_any_order():
    rows = ['1.0,Mug,b', '1,Cup,a|c', '2,,x|y', '2,Pot,', ',Lost,z']
    for order in (rows, rows[::-1]):
        Path('a.csv').write_text('\n'.join(['id,name,tags', *order]))
        table = read_items('a.csv')
        assert table.ids.tolist() == ['1', '2']
        assert table.titles == ['Cup', 'Pot']
        assert table.columns['tags'] == [('a', 'c', 'b'), ('x', 'y')]
        assert list(table.report.dropped.values()) == [1, 2]


def test_a_table_without_a_header_starts_with_its_ids():
    Path('a.dat').write_text('1::Up (2009)::Kids|Film\n2::Heat, The::Crime|Book\n')
    table = read_items('a.dat', id_col='1')
    assert table.kinds == {'1': 'text', '2': 'list'}
    assert table.columns['2'] == [('Kids', 'Film'), ('Crime', 'Book')]


@pytest.mark.parametrize(
    ('cells', 'numbers'),
    [
        (['$1,299.00', '5'], [1299, 5]),
        (['1.299,50 €', '2,5'], [1299.5, 2.5]),
        (['13/01/1970', '02/01/1970 10:00'], [12, 1]),
        (['\uff12', '#DIV/0!'], [2, np.nan]),
        (['1970-01-03', 'n/a'], [2, np.nan]),
    ],
)
def test_numbers_are_read_as_people_write_them(cells, numbers):
    table = read_items(pd.DataFrame({'id': [1, 2], 'x': cells}))
    np.testing.assert_equal(table.columns['x'], numbers)


def test_features_choose_columns_and_kinds():
    table = read_items(SHOP, 'Brand, price:category')
    assert table.kinds == {'brand': 'category', 'price': 'category', 'title': 'ignored'}
    assert table.columns['price'] == [('2.5',), ('10',), (), ('4',)]
    assert table.titles[3] == 'Book'


def test_an_update_takes_the_earlier_kinds():
    new = pd.DataFrame({'sku': ['z'], 'Tags': ['12'], 'other': ['x']})
    table = read_items(new, earlier=read_items(SHOP).kinds)
    assert table.columns == {'tags': [('12',)], 'other': ['x']}


def test_the_logs_name_for_the_id_comes_first():
    frame = pd.DataFrame({'id': [1], 'Artikel': ['x'], 'name': ['Mug']})
    assert read_items(frame, id_col='artikel').ids.tolist() == ['x']
    assert read_items(frame, id_col='absent').ids.tolist() == [1]


@pytest.mark.parametrize(
    ('frame', 'features', 'message'),
    [
        (SHOP.drop(columns='sku'), None, 'No column names the item'),
        (SHOP[['sku']], None, 'No column describes'),
        (SHOP[:0], None, 'No row has a value'),
        (SHOP, 'colour', 'no such column'),
        (SHOP, 'tags:lists', 'The kinds are'),
        (SHOP, 'brand:number', 'holds no numbers'),
        (SHOP, 'brand:vector', 'is not a vector'),
        (SHOP[:2].assign(embedding=[[0.5, 1.0], [0.5] * 3]), None, 'from 2 to 3'),
    ],
)
def test_errors_name_the_cause(frame, features, message):
    with pytest.raises(InputError, match=message):
        read_items(frame, features)


def test_a_log_gives_each_item_its_commonest_value():
    texts = ['damaged', 'MUG', 'MUG ', '', '', '', 'b', 'a']
    log = pd.DataFrame({'user': 1, 'item': [5] * 6 + [6] * 2, 'Description': texts})
    for rows in (log, log[::-1]):
        rec = Recommender('pop', split='none').fit(rows, item_features='description')
        lists = rec.recommend([1], exclude_known=False).sort_values('item')
        assert lists['title'].tolist() == ['MUG', 'a']


def test_the_overlap_is_counted_or_refused():
    table = read_items(SHOP)
    assert check_overlap(table, pd.Index([7, 8])) == [
        '1 of 2 items have no row in the item table.',
        '3 of 4 item rows have no interactions.',
    ]
    with pytest.raises(InputError, match=r"'007'.*'x1'"):
        check_overlap(table, pd.Index(['x1', 'x2']))


def test_inspect_shows_the_table_without_torch(recdcl):
    SHOP.to_csv('items.csv')
    Path('log.csv').write_text('user,sku,name\nu,7,Tea\nu,8,Pot\n')
    args = ['inspect', 'log.csv', '--items', 'items.csv']
    found = recdcl(*args, '--json').json['item_table']
    assert (found['matched'], found['kinds']['tags']) == (1, 'list')
    assert 'home | gift' in recdcl(*args).out
    found = recdcl('inspect', 'log.csv', '--item-features', 'name', '--json').json
    assert found['item_table']['kinds'] == {'name': 'text'}
    code = (
        'import atexit, sys; from pyg_recdcl.cli import main; '
        f'atexit.register(lambda: print("torch" in sys.modules)); main({args})'
    )
    out = subprocess.check_output([sys.executable, '-c', code], text=True)
    assert out.endswith('False\n')


def test_real_tables(shared):
    beauty = read_items(shared / 'beauty-log/items.csv.gz')
    assert list(beauty.kinds.values()) == ['text', 'category', 'list']
    assert beauty.empty_cells() == {'title': 7, 'brand': 2098, 'categories': 0}
    films = read_items(shared / 'ml-latest-small/movies.csv')
    assert (len(films), films.titles[0]) == (9742, 'Toy Story (1995)')
