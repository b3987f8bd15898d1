"""Files as warehouses, spreadsheets and file managers leave them."""

import gzip
import io
import uuid
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import limits, read_interactions

LOG = pd.DataFrame(
    [(user, (user + step) % 12 + 50) for user in range(20) for step in range(4)],
    columns=['user', 'item'],
)
ITEMS = pd.DataFrame({'item': range(50, 62), 'title': list('ABCDEFGHIJKL')})


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text=''):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return name


def pairs(table):
    return sorted(map(tuple, table.to_frame().astype(str).to_numpy()))


def fit(source=LOG, **options):
    return Recommender('pop', split='none').fit(source, **options)


@pytest.mark.parametrize('line', ['{}:{} {}', '{}: {} {}', '{}:{},{}', '{}: {}, {}'])
def test_a_colon_may_follow_the_user(line):
    write('split/train.txt', f'{line.format(1, 37, 65)}\n2:37\n')
    write('split/test.txt', '1:5\n2:65\n')
    table = read_interactions('split')
    assert pairs(table.select(table.part == 0)) == [
        ('1', '37'),
        ('1', '65'),
        ('2', '37'),
    ]
    assert pairs(table.select(table.part == 2)) == [('1', '5'), ('2', '65')]


@pytest.mark.parametrize('text', ['eu:1 tea\neu:2 jam\n', 'eu:1,tea\nus:2,jam\n'])
def test_an_id_may_hold_a_colon(text):
    assert pairs(read_interactions(write('log.txt', text)))[0] == ('eu:1', 'tea')


@pytest.mark.parametrize(
    'litter', ['desktop.ini', 'Thumbs.db', '~$x.xlsx', '~$train.csv', 'train.csv~']
)
@pytest.mark.parametrize('name', ['train.csv', 'sales.csv'])
def test_what_a_file_manager_leaves_is_no_data(litter, name):
    write(f'shop/{name}', LOG.to_csv(index=False))
    write(f'shop/{litter}', '[.ShellClassInfo]')
    assert len(read_interactions('shop')) == len(read_interactions('shop/*')) == 80


@pytest.mark.parametrize(
    'pattern', ['Sales [2024]/*.csv', 'Sales [2024]/[ab] *', '*/* [eu].csv']
)
def test_a_pattern_may_have_brackets_in_its_names(pattern):
    write('Sales [2024]/a [eu].csv', LOG[:40].to_csv(index=False))
    write('Sales [2024]/b [eu].csv', LOG[40:].to_csv(index=False))
    assert len(read_interactions(pattern)) == 80


@pytest.mark.parametrize(
    ('name', 'options'),
    [('date', {'time_col': 'date'}), ('ds', {'time_col': 'ds'}), ('date', {})],
)
def test_a_folder_may_stand_for_the_time_column(name, options):
    for day, rows in ((2, LOG[:40]), (3, LOG[40:])):
        write(f'log/{name}=2024-01-0{day}/part-0.csv', rows.to_csv(index=False))
    first = pd.Timestamp('2024-01-02').timestamp()
    table = read_interactions('log', with_time=True, **options)
    assert table.time.tolist() == [first] * 40 + [first + 86400] * 40
    alone = f'log/{name}=2024-01-02/part-0.csv'
    assert set(read_interactions(alone, with_time=True, **options).time) == {first}


@pytest.mark.parametrize('save', [parquet.write_table, feather.write_feather])
def test_decimals_and_binary_uuids_are_ids_as_people_spell_them(save):
    users = [uuid.UUID(int=user + 1) for user in LOG['user']]
    items = pa.array(map(Decimal, LOG['item']), pa.decimal128(38, 9))
    binary = pa.array([user.bytes for user in users], pa.binary(16))
    save(pa.table({'user': binary, 'item': items}), 'log')
    fit('log', items=ITEMS).save('model')
    for rec in (fit('log'), Recommender.load('model')):
        lists = rec.recommend([str(users[0])], k=8)
        assert set(lists['user']) == {str(users[0])}
        assert set(map(str, lists['item'])) == set(map(str, range(54, 62)))


@pytest.mark.parametrize('row', ['Total,,78', 'Grand Total,12 items,78', 'Summe:,,'])
def test_a_row_of_totals_is_no_item(row):
    table = ITEMS.assign(stock=range(1, 13)).to_csv(index=False)
    rec = fit(items=write('items.csv', f'{table}{row}\n'))
    assert len(rec.recommend([0], k=20)) == 8
    assert len(rec.update(items='items.csv').recommend([0], k=20)) == 8


def test_a_product_may_be_called_total():
    table = ITEMS.to_csv(index=False) + 'Total,Toothpaste\n'
    lists = fit(items=write('items.csv', table)).recommend([0], k=20)
    assert 'Total' in set(lists['item'])


DAYS = pd.date_range('2024-01-01', periods=12)
NUMBERED = {
    'serial': np.arange(45292, 45304),
    'unix': [int(day.timestamp()) for day in DAYS],
    'compact': np.arange(20240101, 20240113),
}


def newer(rec, name, day):
    return sorted(rec.recommend([0], k=20, where=f'{name}>{day}')['item'].astype(int))


@pytest.mark.parametrize('spelling', NUMBERED)
@pytest.mark.parametrize('name', ['added', 'release_date', 'eingang'])
def test_numbered_days_are_dates(name, spelling):
    rec = fit(items=ITEMS.assign(**{name: NUMBERED[spelling]}))
    assert newer(rec, name, '2030-01-01') == []
    assert newer(rec, name, '2024-01-10') == [60, 61]
    assert newer(rec, name, NUMBERED[spelling][9]) == [60, 61]


@pytest.mark.parametrize('order', [1, -1])
def test_an_update_may_spell_days_otherwise(order):
    first, later = [DAYS.astype(str), NUMBERED['serial']][::order]
    rec = fit(items=ITEMS.assign(eingang=first))
    rec.update(items=ITEMS.assign(eingang=later)[::2])
    assert newer(rec, 'eingang', '2024-01-10') == [60, 61]


@pytest.fixture
def small_allowance(monkeypatch):
    monkeypatch.setattr(limits, 'ALWAYS_EXPANDED_BYTES', 1 << 20)


def as_gzip(table):
    return gzip.compress(table.to_csv(index=False).encode())


@pytest.mark.usefixtures('small_allowance')
@pytest.mark.parametrize('pack', [as_gzip, pd.DataFrame.to_parquet])
def test_small_parts_share_one_allowance(pack):
    part = pack(pd.DataFrame({'user': 'a' * 10, 'item': ['b' * 10] * 40_000}))
    for name, count in (('one.zip', 1), ('many.zip', 4)):
        with zipfile.ZipFile(name, 'w') as archive:
            for number in range(count):
                archive.writestr(f'part-{number}.data', part)
            archive.extractall(name.removesuffix('.zip'))
    assert len(read_interactions('one.zip')) == 1
    for source in ('many.zip', 'many', 'many/*'):
        with pytest.raises(InputError, match='200-fold'):
            read_interactions(source)


def test_an_archive_of_very_many_files_is_refused():
    with zipfile.ZipFile(buffer := io.BytesIO(), 'w') as archive:
        for number in range(10_001):
            archive.writestr(f'part-{number}.csv', '')
    with pytest.raises(InputError, match='more than 10,000 files'):
        read_interactions(io.BytesIO(buffer.getvalue()))


@pytest.mark.usefixtures('small_allowance')
@pytest.mark.parametrize(
    'options',
    [
        {},
        {'use_dictionary': False},
        {'use_dictionary': False, 'column_encoding': {'item': 'DELTA_BYTE_ARRAY'}},
    ],
)
def test_a_long_repeated_text_counts_each_time(options):
    for size in (2, 4000):
        table = pa.table({'user': [1, 2] * 1000, 'item': ['x'] + ['x' * size] * 1999})
        parquet.write_table(table, f'{size}', compression='zstd', **options)
    assert len(read_interactions('2')) == 3
    with pytest.raises(InputError, match='200-fold'):
        read_interactions('4000')


def test_a_table_of_very_many_columns_is_refused():
    names = ','.join(f'c{number}' for number in range(10_000))
    write('wide.csv', f'user,item,{names}\n' + f'ann,tea{",1" * 10_000}\n' * 2)
    with pytest.raises(InputError, match='Columns of the table.*limit of 10,000'):
        read_interactions('wide.csv')
