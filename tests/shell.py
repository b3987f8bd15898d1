"""Runs a manual's commands, on a small shop that has the files which they name."""

import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from tests.helpers import shop_log


def write_shop(joins_orders):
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
    if joins_orders:
        tables['orders'] = sales[of_order].drop_duplicates()
    clicks = log.rename(columns={'customer_id': 'session_id'}).drop(columns='order_id')
    tables['clicks'] = clicks.replace({'g1-1': 'tea', 'g1-2': 'milk'})
    with closing(sqlite3.connect('shop.db')) as database:
        for name, table in tables.items():
            table.to_csv(f'{name}.csv', index=False)
            table.to_sql(name, database, index=False)


def run_commands(lines, recdcl):
    write_shop(joins_orders=any('--join orders' in line for line in lines))
    for line in lines:
        line = line.replace('$db', 'shop.db').partition('>>')[0].partition('  #')[0]
        program, command, *words = shlex.split(line)
        assert program == 'recdcl', f'Fence this as sh, since it cannot be run: {line}'
        if words[0] == 'shop' and not Path('shop').exists():
            recdcl('train', 'sales.csv', '--items', 'products.csv', '--out', 'shop')
        if 'beauty' in words:  # It would be downloaded, and trained on for hours.
            words[words.index('beauty')] = 'sales.csv'
            words += ['--max-steps', '1', '--embedding-dim', '8']
        if '--out' in words and '--overwrite' not in words:  # Another example's.
            shutil.rmtree(words[words.index('--out') + 1], ignore_errors=True)
        # A server loads its model and takes a free port, but waits for no request.
        with patch('uvicorn.Server.run'):
            result = recdcl(command, *words, *['--port', '0'] * (command == 'serve'))
        assert result.code == 0, f'{line}\n{result.err}'
