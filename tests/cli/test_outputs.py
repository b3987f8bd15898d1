"""An output replaces only an earlier output, whole, and keeps its permissions."""

import errno
import os
import stat
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sql

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions, write_table
from tests.helpers import clustered_frame, item_titles, shop_log

LISTS = pd.DataFrame({'user': 'ann', 'item': [7, 8], 'score': 0.3, 'rank': [1, 2]})
SALES = pd.DataFrame({'user': ['ann', 'bob'], 'item': ['tea', 'jam']})
ENDINGS = ['csv', 'tsv', 'jsonl', 'json', 'parquet', 'xlsx']


@pytest.fixture(scope='module')
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp('model')
    items = item_titles().assign(price=3)
    Recommender('ials', embedding_dim=4, verbose=False).fit(
        shop_log(60), items=items, out=folder
    )
    return folder


@pytest.fixture(params=['sqlite', 'postgres', 'mysql'])
def db(request, tmp_path):
    """The URL of an empty database. RECDCL_TEST_MYSQL names a server, without one."""
    if request.param == 'sqlite':
        yield f'sqlite:///{tmp_path / "shop.db"}'
    elif request.param == 'postgres':
        yield request.getfixturevalue('postgres')
    elif server := os.environ.get('RECDCL_TEST_MYSQL'):
        name = f'test_{uuid4().hex}'
        run(server, f'CREATE DATABASE {name}')
        yield f'{server}/{name}'
        run(server, f'DROP DATABASE {name}')
    else:
        pytest.skip('RECDCL_TEST_MYSQL is not set')


def engine(url):
    url = url.replace('postgresql:', 'postgresql+psycopg:')
    return sql.create_engine(url, poolclass=sql.NullPool)


def run(url, statement):
    with engine(url).begin() as connection:
        result = connection.exec_driver_sql(statement)
        return list(map(list, result)) if result.returns_rows else None


def contents(folder='.'):
    return {p: p.read_bytes() for p in Path(folder).rglob('*') if p.is_file()}


@pytest.mark.parametrize('ending', ENDINGS)
def test_a_file_of_the_users_is_replaced_only_when_asked(ending):
    path = f'a.{ending}'
    scores = LISTS.drop(columns='rank')
    for old, new in [
        (SALES, LISTS),
        (LISTS.assign(called='yes'), LISTS),
        (scores.assign(score=[4.5, 3]), scores),
    ]:
        write_table(old, path, overwrite=True)
        before = contents()
        with pytest.raises(InputError, match='--overwrite'):
            write_table(new, path)
        assert contents() == before
    for first in (scores, LISTS.assign(promoted=True)):
        write_table(first, path, overwrite=True)
        write_table(first.drop(columns='promoted', errors='ignore')[:1], path)
        assert len(read_interactions(path)) == 1


def test_a_nightly_job_writes_to_the_same_place_whatever_its_flags(model, recdcl):
    for flags in ('--item-columns price', '--wide --item-columns price', '-k 3'):
        done = recdcl('recommend', model, '--all', '-o', 'lists.csv', *flags.split())
        assert done.code == 0, done.err
    assert pd.read_csv('lists.csv')['rank'].max() == 3


@pytest.mark.parametrize(
    ('command', 'file'),
    [
        ('recommend MODEL --all -o', 'log.csv'),
        ('score MODEL pairs.csv -o', 'log.csv'),
        ('similar MODEL --item g1-1 -o', 'model.json'),
        ('together MODEL --item g1-1 -o', 'log.csv'),
        ('report MODEL -o', 'index.html'),
        ('export MODEL --format parquet -o', 'out/items.parquet'),
        ('export MODEL -o', 'out/item_vectors.npy'),
        ('compare pairs.csv --models pop --out', 'out/results.md'),
        ('tune pairs.csv --model pop --grid repeats=false --out', 'out/trials.csv'),
        ('replay pairs.csv --model pop --periods 2 --every 1w --out', 'out/replay.csv'),
    ],
)
def test_each_command_spares_the_users_file_and_renews_its_own(
    model, recdcl, command, file
):
    shop_log(60).to_csv('pairs.csv', index=False)
    Path('out').mkdir()
    Path(file).write_text('{\n "user": "item"\n}\n')
    args = [model if word == 'MODEL' else word for word in command.split()]
    args.append(Path(file).parts[0])
    before, refused = contents(), recdcl(*args)
    assert (refused.code, contents()) == (2, before)
    assert '--overwrite' in refused.err
    for flags in (['--overwrite'], []):
        done = recdcl(*args, *flags)
        assert done.code == 0, done.err
    assert contents()[Path(file)] != before[Path(file)]


def test_neither_a_models_files_nor_the_scored_pairs_are_outputs(model, recdcl):
    before = contents(model)
    for name in ('model.json', 'rules.json'):
        assert recdcl('recommend', model, '--all', '-o', model / name).code == 2
    assert contents(model) == before
    Path('pairs.csv').write_text('user,item,score\nu1,g1-1,0.123\n')
    assert recdcl('score', model, 'pairs.csv', '-o', './pairs.csv').code == 2


def test_a_columns_name_is_no_formula():
    for _ in range(2):
        write_table(LISTS.assign(**{'=2+2': 1}), 'lists.csv')
    assert pd.read_csv('lists.csv').columns[-1] == "'=2+2"


@pytest.mark.parametrize('ending', ['npy', 'parquet'])
def test_an_export_on_a_full_disk_leaves_the_old_one_whole(model, monkeypatch, ending):
    old = Recommender('ials', embedding_dim=4, verbose=False).fit(clustered_frame())
    room = [None] * (len(old.export('out', ending)) - 1)
    before = contents()

    def fsync(_):
        if not room:
            raise OSError(errno.ENOSPC, 'No space left on device')
        room.pop()

    monkeypatch.setattr(os, 'fsync', fsync)
    with pytest.raises(OSError, match='No space'):
        old.fit(clustered_frame(40)).export('out', ending)
    assert contents() == before


def test_an_earlier_index_is_renewed_with_the_ids():
    faiss = pytest.importorskip('faiss')
    rec = Recommender('ials', embedding_dim=4, verbose=False).fit(clustered_frame())
    rec.export('out', faiss=True)
    rec.set_rules(deny=['g1-1']).export('out')
    assert faiss.read_index('out/items.faiss').ntotal == len(
        np.load('out/item_ids.npy')
    )


@pytest.mark.parametrize('formats', [('npy', 'parquet'), ('parquet', 'npy')])
def test_an_earlier_export_in_the_other_format_keeps_no_forgotten_user(formats):
    rec = Recommender('ials', embedding_dim=4, verbose=False).fit(clustered_frame())
    rec.export('out', format=formats[0])
    rec.forget('u1').export('out', format=formats[1])
    assert np.load('out/user_ids.npy').tolist() == rec.users_.tolist()
    assert pd.read_parquet('out/users.parquet')['user'].tolist() == rec.users_.tolist()


@pytest.mark.skipif(os.name != 'posix', reason='needs modes')
def test_permissions_outlast_writes(frame):
    def modes():
        files = [*Path('run').glob('[!.]*.*'), Path('lists.csv')]
        return {stat.S_IMODE(file.stat().st_mode) for file in files}

    umask = os.umask(0o027)
    try:
        rec = Recommender('pop', verbose=False).fit(frame, out='run')
        rec.update(frame[:1].assign(**{frame.columns[0]: 'new'})).save('run')
        write_table(LISTS, 'lists.csv')
        assert modes() == {0o640}
        for file in ('run/model.json', 'lists.csv'):
            Path(file).chmod(0o600)
        rec = Recommender.rollback('run')
        write_table(LISTS, 'lists.csv')
        assert modes() == {0o600}
        rec.fit(frame[5:], out='run', overwrite=True)
        rec.forget('u1').save('run')
        assert len(list(Path('run').glob('previous*'))) == 1
        assert modes() == {0o600}
    finally:
        os.umask(umask)


def test_the_sales_table_is_replaced_only_when_asked(db):
    write_table(SALES, f'{db}#sales')
    with pytest.raises(InputError, match='--overwrite'):
        write_table(LISTS, f'{db}#sales')
    assert run(db, 'SELECT * FROM sales') == SALES.to_numpy().tolist()
    write_table(LISTS, f'{db}#lists')
    run(db, 'ALTER TABLE lists ADD called INTEGER DEFAULT 0')
    with pytest.raises(InputError, match='--overwrite'):
        write_table(LISTS, f'{db}#lists')
    write_table(LISTS[:1], f'{db}#lists', overwrite=True)
    assert run(db, 'SELECT item, called FROM lists') == [[7, 0]]


def test_a_table_of_lists_keeps_its_own_columns_and_its_index(db):
    kinds = {'user': sql.Text, 'item': sql.Integer, 'score': sql.Float}
    sql.Table(
        'lists',
        sql.MetaData(),
        sql.Column('id', sql.Integer, primary_key=True),
        *(sql.Column(name, kind) for name, kind in kinds.items()),
        sql.Column('rank', sql.Integer),
        sql.Column('made', sql.DateTime, server_default=sql.func.now()),
        sql.Index('by_item', 'item'),
    ).create(engine(db))
    promoted = LISTS.assign(promoted=True)
    for new in (LISTS, promoted, promoted, LISTS.assign(item=['007', 'a']), LISTS):
        write_table(new, f'{db}#lists')
        rows = run(db, 'SELECT item, id, made FROM lists ORDER BY id')
        assert [str(row[0]) for row in rows] == list(map(str, new['item']))
        assert all(map(all, rows))
    assert [i['name'] for i in sql.inspect(engine(db)).get_indexes('lists')] == [
        'by_item'
    ]


@pytest.mark.parametrize('db', ['mysql'], indirect=True)
def test_a_table_without_transactions_is_never_changed(db):
    write_table(SALES, f'{db}#sales')
    run(db, 'ALTER TABLE sales ENGINE = MyISAM')
    for query in (
        'WITH a AS (SELECT 1) DELETE FROM sales',
        'SELECT wipe() AS user, 1 AS item',
    ):
        run(
            db,
            'CREATE OR REPLACE FUNCTION wipe() RETURNS INT '
            'BEGIN DELETE FROM sales; RETURN 1; END',
        )
        with pytest.raises(InputError, match='The database says'):
            read_interactions(db, query=query)
    with pytest.raises(InputError, match='InnoDB'):
        write_table(SALES, f'{db}#sales')
    assert len(read_interactions(f'{db}#sales')) == 2
