"""The programs of version 0.3's manual, as that release printed them. A file changes
only by a step from docs/upgrading.md. They take a minute, so pytest does not find them
by itself: pytest tests/releases/check_programs.py
"""

import runpy
import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.helpers import shop_log

PROGRAMS = sorted(Path(__file__).with_name('programs').glob('*.py'))
SCRIPTS = sorted(Path(__file__).with_name('programs').glob('*.sh'))


@pytest.mark.filterwarnings('ignore')  # Lightning and the compiler have many.
@pytest.mark.parametrize('program', PROGRAMS, ids=lambda path: path.stem)
def test_a_documented_program_still_runs(program):
    names = runpy.run_path(str(program), run_name='__main__')
    assert [name for name in names if not name.startswith('_')]


def write_shop():
    """The files and tables that the manual's commands name."""
    log = shop_log(60).rename(columns={'user': 'customer_id', 'item': 'product_id'})
    log = log.replace({'u1': 'ann', 'g0-0': 'POSTAGE'}).sort_values('timestamp')
    log['sold_at'] = pd.to_datetime(log.pop('timestamp'), unit='s').dt.floor('5D')
    log['order_id'] = log.groupby(['sold_at', 'customer_id']).ngroup()
    users, items = (log[name].unique() for name in ('customer_id', 'product_id'))
    customers = pd.DataFrame({'customer_id': users})
    customers['Country'] = np.resize(['France', 'Spain'], len(users))
    products = pd.DataFrame({'product_id': items, 'title': items, 'in_stock': True})
    products['brand'] = np.resize(['acme', 'best', 'core'], len(items))
    products['price'] = np.resize([1.5, 4.0], len(items))
    is_new = log['sold_at'] == log['sold_at'].max()
    sales, news = log[~is_new], log[is_new]
    of_order = ['order_id', 'customer_id', 'sold_at']
    tables = {
        **dict.fromkeys(['sales', 'orders'], sales),
        'invoices': sales.merge(customers),
        'all-sales': log,
        'yesterday': news,
        'order_lines': sales.drop(columns=of_order[1:]),
        'new_lines': news.drop(columns=of_order[1:]),
        'new_orders': news[of_order].drop_duplicates(),
        'products': products,
        'new_products': pd.DataFrame({'product_id': ['new'], 'title': ['g0 new']}),
        'stock': products[['product_id', 'in_stock']],
        'customers': customers,
        'new_customers': pd.DataFrame({'customer_id': ['bo'], 'Country': ['Spain']}),
    }
    baskets = sales.groupby(['customer_id', 'sold_at'])['product_id'].agg(list)
    baskets.groupby(level=0).agg(list).to_json('baskets.json')
    lines = sales.groupby('customer_id')['product_id'].agg(' '.join)
    Path('sequences.txt').write_text(''.join(f'{u} {i}\n' for u, i in lines.items()))
    return tables, sales[of_order].drop_duplicates()


@pytest.mark.parametrize('script', SCRIPTS, ids=lambda path: path.stem)
@pytest.mark.filterwarnings('ignore')
def test_documented_commands_still_run(script, recdcl):
    tables, orders = write_shop()
    if script.stem == 'databases':
        tables['orders'] = orders
    with closing(sqlite3.connect('shop.db')) as database:
        for name, table in tables.items():
            table.to_csv(f'{name}.csv', index=False)
            table.to_sql(name, database, index=False)
    if script.stem in ('queries', 'rules'):
        recdcl('train', 'sales.csv', '--items', 'products.csv', '--out', 'shop')
    for line in script.read_text().splitlines():
        line = line.replace('$db', 'shop.db').partition('>>')[0].partition('  #')[0]
        _, command, *words = shlex.split(line)
        if 'beauty' in words:  # It would be downloaded, and trained on for hours.
            words[words.index('beauty')] = 'sales.csv'
            words += ['--max-steps', '1', '--embedding-dim', '8']
        if '--out' in words and '--overwrite' not in words:  # Another example's.
            shutil.rmtree(words[words.index('--out') + 1], ignore_errors=True)
        result = recdcl(command, *words)
        assert result.code == 0, f'{line}\n{result.err}'
