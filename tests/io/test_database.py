import logging
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError, MissingExtraError
from pyg_recdcl.io import read_interactions, write_table
from pyg_recdcl.io.database import reading
from pyg_recdcl.io.database.urls import describe, parse_url

sql = pytest.importorskip('sqlalchemy')

LOG = pd.DataFrame({'user': ['ann', 'ann', 'bob'], 'item': ['007', 'tea', 'tea']})
SECRET = 'hunter2'


def run(url, *statements):
    """The rows of the last statement, by a connection of the test's own."""
    url = url.replace('postgresql:', 'postgresql+psycopg:')
    with sql.create_engine(url, poolclass=sql.NullPool).begin() as connection:
        for statement in statements:
            result = connection.exec_driver_sql(statement)
        return list(map(list, result)) if result.returns_rows else None


def pairs(source, **options):
    return read_interactions(source, **options).to_frame().values.tolist()


def all_said(error):
    """The messages of an error and of all those behind it, suppressed or not."""
    if error is None:
        return ''
    return f'{error!r} {all_said(error.__cause__)} {all_said(error.__context__)}'


def test_the_ways_to_name_a_table(database, monkeypatch):
    monkeypatch.setattr(reading, '_CHUNK_ROWS', 2)
    monkeypatch.setattr(reading, '_FETCHED_ROWS', 1)
    write_table(LOG, f'{database}#sales')
    assert pairs(database) == LOG.values.tolist()
    write_table(LOG[:1], f'{database}#other')
    assert (
        pairs(f'{database}#Sales')
        == pairs(database, table='sales')
        == LOG.values.tolist()
    )
    query = "-- Tea\nSELECT * FROM sales WHERE item LIKE 't%' AND item <> ':x';"
    assert pairs(database, query=query) == LOG[1:].values.tolist()
    for source, options, message in [
        (database, {}, 'Its tables are: other, sales'),
        (f'{database}#sold', {}, "no table 'sold'"),
        (f'{database}#sales', {'query': query}, 'Leave out one'),
        (database, {'query': 'SELECT * FROM sold'}, 'The database says: .*sold'),
        (LOG, {'query': query}, 'needs a database'),
    ]:
        with pytest.raises(InputError, match=message):
            read_interactions(source, **options)


def test_types_nulls_and_the_order_of_the_key(database):
    run(
        database,
        'CREATE TABLE sales (n INT PRIMARY KEY, user_id BIGINT, sku TEXT, '
        'quantity NUMERIC, created_at TIMESTAMP)',
        "INSERT INTO sales VALUES (2, 9007199254740993, 'a', 1.5, '2024-01-02'), "
        "(1, 9007199254740992, 'b', 2, '2024-01-01'), (3, NULL, 'a', 1, NULL)",
    )
    table = read_interactions(database, with_time=True)
    assert list(map(int, table.users)) == [2**53, 2**53 + 1]
    assert table.values['amount'].tolist() == [2, 1.5]
    assert table.time.tolist() == [1704067200, 1704153600]


def test_reading_never_writes(database):
    write_table(LOG, f'{database}#sales')
    for query in (
        'DELETE FROM sales',
        'WITH a AS (SELECT 1) DELETE FROM sales RETURNING *',
        'SELECT * FROM sales; COMMIT; DELETE FROM sales; COMMIT',
    ):
        with pytest.raises(InputError):
            read_interactions(database, query=query)
    assert run(database, 'SELECT * FROM sales') == LOG.values.tolist()


def test_an_sqlite_file_is_known_by_its_path_and_never_made_by_mistake():
    with pytest.raises(InputError, match=r'shop\.db does not exist'):
        read_interactions('sqlite:///shop.db#sales')
    with pytest.raises(InputError, match='different columns'):
        write_table([LOG, LOG[['user']]], 'sqlite:///shop.db#sales')
    assert not Path('shop.db').exists()
    write_table(LOG, 'sqlite:///shop.db#sales')
    assert pairs('shop.db') == pairs('shop.db#sales') == LOG.values.tolist()
    with pytest.raises(InputError, match='Name the table'):
        write_table(LOG[:1], 'shop.db')


def test_odd_names_and_ids_are_only_data(database):
    name = 'Order "lines"; 100%'
    # Before 2.0.55, SQLAlchemy takes %(c)s in a name for a parameter, and refuses.
    is_mended = Version(version('sqlalchemy')) >= Version('2.0.55')
    column = 'a "b" %(c)s' if is_mended else 'a "b" %s'
    frame = LOG.assign(item=["'); DROP TABLE x; --", '%s', ':a'], **{column: 1})
    write_table(frame, f'{database}#{name}')
    assert pairs(f'{database}#{name}') == frame[['user', 'item']].values.tolist()


@pytest.mark.parametrize(
    'new', [LOG[:1], LOG[:1].assign(rank=1)], ids=['same', 'wider']
)
def test_a_failed_write_leaves_the_old_table(database, new):
    def frames():
        yield new
        raise KeyboardInterrupt

    write_table(LOG, f'{database}#lists')
    with pytest.raises(KeyboardInterrupt):
        write_table(frames(), f'{database}#lists', overwrite=True)
    assert run(database, 'SELECT * FROM lists') == LOG.values.tolist()
    write_table(new, f'{database}#lists', overwrite=True)
    assert run(database, 'SELECT * FROM lists') == new.values.tolist()


def test_readers_see_the_old_rows_until_the_end_and_an_index_stays(database):
    def frames():
        yield LOG[:1]
        assert run(database, 'SELECT * FROM lists') == LOG.values.tolist()
        yield LOG[2:]

    write_table(LOG, f'{database}#lists')
    run(database, 'CREATE UNIQUE INDEX once ON lists ("user", item)')
    write_table(frames(), f'{database}#lists')
    with pytest.raises(InputError, match=r'(?i)unique.*Nothing was changed'):
        write_table([LOG, LOG], f'{database}#lists')
    assert run(database, 'SELECT * FROM lists') == LOG[::2].values.tolist()


def test_from_tables_to_lists_without_a_trace_of_the_password(
    database, recdcl, frame, caplog
):
    caplog.set_level(logging.DEBUG)
    frame = frame.set_axis(['user', 'item'], axis=1).astype(str)
    users, items = frame.user.unique(), frame.item.unique()
    tables = {
        'orders': {'id': range(len(users)), 'customer': users},
        'lines': {'order_id': pd.factorize(frame.user)[0], 'sku': frame.item},
        'products': {'sku': items, 'colour': np.resize(['red', 'blue'], len(items))},
        'people': {'customer': users, 'country': np.resize(['FR', 'DE'], len(users))},
    }
    for name, columns in tables.items():
        write_table(pd.DataFrame(columns), f'{database}#{name}')
    trained = recdcl(
        *('train', database, '--table', 'lines', '--join', f'{database}#orders'),
        *('--items', f'{database}#products', '--users', f'{database}#people'),
        *('--epochs', 0, '--embedding-dim', 8, '--json'),
    )
    assert trained.code == 0, trained.err
    assert trained.json['data']['checksum'] == read_interactions(frame).checksum()
    out = Path(trained.json['out'])
    assert out.name == Path(parse_url(database).url.database).stem

    run(database, "INSERT INTO orders VALUES (-1, 'zoe')")
    run(database, f"INSERT INTO lines VALUES (-1, '{items[0]}')")
    query = 'SELECT * FROM orders WHERE id < 0'
    updated = recdcl(
        'update', out, database, '--query', query, '--join', 'lines', '--json'
    )
    assert (updated.json['users'], updated.json['interactions']) == (1, 1)
    listed = recdcl('recommend', out, '--all', '-o', f'{database}#lists', '--json')
    model = Recommender.load(out)
    expected = model.recommend(model.users_)[['user', 'item', 'rank']].values.tolist()
    assert run(database, 'SELECT "user", item, rank FROM lists') == expected

    if password := parse_url(database).url.password:
        said = [caplog.text, *(r.out + r.err for r in (trained, updated, listed))]
        said += [f.read_text('latin-1') for f in Path('runs').rglob('*') if f.is_file()]
        assert not [text for text in said if password in text]


@pytest.mark.parametrize(
    'url',
    [
        'postgresql://shop:{0}@{1}/postgres#sales',
        'postgresql://shop:a@{0}#/?{0}@{1}/postgres#sales',
        'postgresql://shop@{1}/postgres?password={0}#sales',
        'postgresql://shop@{1}/postgres?password=a&{0}=b#{0}',
    ],
)
def test_a_wrong_password_is_not_repeated(postgres, url):
    url = url.format(SECRET, f'127.0.0.1:{parse_url(postgres).url.port}')
    for call in (read_interactions, lambda url: write_table(LOG, url)):
        with pytest.raises(InputError, match='The database says') as caught:
            call(url)
        assert SECRET not in all_said(caught.value) + describe(url)


@pytest.mark.parametrize(
    'url',
    [
        f'postgresql://shop:{SECRET}/shop',
        f'postgresql:/shop:{SECRET}@127.0.0.1/shop',
        f'postgresql//shop:{SECRET}@127.0.0.1/shop',
        f'jdbc:postgresql://127.0.0.1/shop?password={SECRET}',
        f'nosuch://shop:{SECRET}@127.0.0.1/shop#sales',
        f'sqlite:///shop.db?password={SECRET}#sales',
        f'host=127.0.0.1 password={SECRET}',
    ],
)
def test_a_malformed_url_is_not_repeated(recdcl, url):
    for call in (
        Recommender().fit,
        lambda url: read_interactions([url]),
        lambda url: read_interactions(LOG, join=url),
        lambda url: write_table(LOG, url),
    ):
        with pytest.raises(InputError) as caught:
            call(url)
        assert SECRET not in all_said(caught.value)
    for result in (recdcl('train', url), recdcl('train', 'demo', '--out', url)):
        assert result.code == 2
        assert SECRET not in result.err + str(list(Path().rglob('*')))


def test_a_url_in_its_parts():
    place = parse_url('postgres://a%40b:p@ss%2F#@[::1]:99/shop?sslmode=require#s.t')
    assert (place.url.username, place.url.password, place.table) == (
        'a@b',
        'p@ss/#',
        's.t',
    )
    assert place.url.query == {'sslmode': 'require'}
    assert repr(place) == 'postgresql://[::1]:99/shop'


@pytest.mark.parametrize(
    ('module', 'mend'),
    [('sqlalchemy', r'\.\[sql\]'), ('psycopg', r'psycopg\[binary\]')],
)
def test_what_is_missing_is_named(monkeypatch, module, mend):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=f'pip install "{mend}"'):
        read_interactions('postgresql+psycopg:///shop?host=/no/such/folder')


def quick_model(source):
    return Recommender('recent-pop', verbose=False).fit(source)


def test_online_retail_gives_the_model_of_its_file(database, shared):
    file = shared / 'retail-log' / 'invoices.csv.gz'
    columns = ['StockCode', 'Quantity', 'InvoiceDate', 'CustomerID']
    types = {'CustomerID': 'Int64'}
    rows = pd.read_csv(file, usecols=columns, dtype=types, nrows=60_000)
    run(
        database,
        'CREATE TABLE sales ("StockCode" TEXT, "Quantity" INT, '
        '"InvoiceDate" TIMESTAMP, "CustomerID" INT)',
    )
    url = database.replace('postgresql:', 'postgresql+psycopg:')
    with sql.create_engine(url, poolclass=sql.NullPool).begin() as connection:
        driver = connection.connection.driver_connection
        if url.startswith('sqlite'):
            rows.to_sql('sales', driver, if_exists='append', index=False)
        else:
            with driver.cursor().copy('COPY sales FROM STDIN (FORMAT csv)') as copy:
                copy.write(rows.to_csv(index=False, header=False))
    rows.to_csv('sales.csv', index=False)
    ours, theirs = quick_model(database), quick_model('sales.csv')
    for name in ('checksum', 'split', 'dropped'):
        assert ours.report_['data'][name] == theirs.report_['data'][name]
    assert ours.report_['test'] == theirs.report_['test']
    lists = [m.recommend(m.users_[:200]).astype(str) for m in (ours, theirs)]
    pd.testing.assert_frame_equal(*lists)
