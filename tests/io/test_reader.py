import csv
import gzip
import io
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions
from pyg_recdcl.io.columns import column as columns

PAIRS = [('007', 'NA'), ('7', 'café'), ('007', 'null'), ('1152921504606846977', 'NA')]
FRAME = pd.DataFrame(PAIRS, columns=['user', 'item'])
CSV = FRAME.to_csv(index=False, lineterminator='\n')


def write(content, name='data.csv'):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def pairs(source, **options):
    frame = read_interactions(source, **options).to_frame()
    return list(frame.itertuples(index=False, name=None))


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, 'w', zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


FORMS = {
    **{f'separator {sep!r}': CSV.replace(',', sep) for sep in [*',;\t| ', '::', ', ']},
    **{code: CSV.encode(code) for code in ['utf-8-sig', 'utf-16', 'utf-32']},
    **{f'line end {end!r}': CSV.replace('\n', end) for end in ['\r\n', '\r', '\n\n']},
    **{
        f'JSON {orient}': FRAME.to_json(orient=orient)
        for orient in ['records', 'columns', 'split', 'values', 'index', 'table']
    },
    'JSON indented': FRAME.to_json(orient='records', indent=2),
    'JSON of columns': json.dumps(FRAME.to_dict('list')),
    'JSON Lines': FRAME.to_json(orient='records', lines=True),
    'no header': CSV.split('\n', 1)[1],
    'title': f'Sales report, 2024\n\n,\n{CSV}',
    'padded title': f'Sales report,\n{CSV}',
    'title without a header': 'Sales report\n' + CSV.split('\n', 1)[1],
    'sep line': 'sep=!\n' + CSV.replace(',', '!'),
    'trailing separators': CSV.replace('\n', ',\n'),
    'quoted': FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL),
    'spaces around ids': CSV.replace(',', ' , '),
    'pandas index': FRAME.to_csv(),
    'title as wide as the table': f'Exported,2024-01-01\n{CSV}',
    'stray quotes around rows': CSV.replace(',', '\t')
    .replace('\n', '\t{}\n')
    .format('text', '"a', 'b', 'c', 'd"'),
    'pipes within a field': FRAME.assign(genre='a|b').to_csv(header=False, index=False),
    'another id column': FRAME.assign(account_id=1, product_id=2).to_csv(index=False),
    'zip with a readme': zipped(**{'data.csv': CSV, 'README.txt': 'x'}),
    'pandas defaults': pd.DataFrame(PAIRS).to_csv(),
    'item first': FRAME[['item', 'user']].to_csv(index=False),
    'other names': CSV.replace('user,item', 'Customer ID,Stock_Code'),
    'RecBole': CSV.replace('user,item', 'user_id:token,item_id:token').replace(
        ',', '\t'
    ),
    'joined files': CSV + '\ufeff' + CSV,
    'text with line breaks': FRAME.assign(text='a,"b"\nc;d').to_csv(index=False),
    'unpaired quotes': CSV.replace(',', '\t').replace('\n', '\t"A" b\n'),
    'decimal commas': FRAME.assign(rating=2.5).to_csv(
        sep=';', decimal=',', index=False
    ),
    'gzip': gzip.compress(CSV.encode()),
    'zip': zipped(**{'a/data.csv': CSV, '__MACOSX/._data.csv': 'x'}),
}


@pytest.mark.parametrize('form', FORMS)
def test_every_form_gives_the_same_pairs(form):
    assert pairs(write(FORMS[form])) == PAIRS


def test_parquet_excel_and_standard_input(monkeypatch):
    FRAME.to_parquet('data.parquet')
    with pd.ExcelWriter('data.xlsx') as book:
        pd.DataFrame({'About': ['An export']}).to_excel(book, sheet_name='About')
        FRAME.to_excel(book, sheet_name='Sales', startrow=2)
    packed = write(gzip.compress(Path('data.xlsx').read_bytes()), 'data.gz')
    monkeypatch.setattr(sys, 'stdin', io.TextIOWrapper(io.BytesIO(FORMS['gzip'])))
    for source in ('data.parquet', 'data.xlsx', packed, '-'):
        assert pairs(source) == PAIRS


def test_long_numbers_lose_no_digit():
    big = 2**60 + 1
    assert pairs(write(f'{{"user": {big}, "item": 1.50}}')) == [(str(big), '1.50')]
    frame = pd.DataFrame({'user': pd.array([big, None], 'Int64'), 'item': [1, 2]})
    frame.to_parquet('data.parquet')
    assert pairs('data.parquet') == pairs(frame) == [(big, 1)]
    with pytest.raises(InputError, match='have lost digits'):
        read_interactions(frame.astype(float))


def test_ids_are_told_apart_across_blocks(monkeypatch):
    monkeypatch.setattr(columns, '_BLOCK', 600)
    rows = [(f'u{n % 701}', f'i{n % 13}') for n in range(3000)]
    assert pairs(write(json.dumps(rows))) == rows


def test_the_first_of_json_lines_may_be_long():
    records = [{'user': n, 'item': 'x', 'text': 'y' * (1 << 20)} for n in range(2)]
    assert pairs(write('\n'.join(map(json.dumps, records)))) == [('0', 'x'), ('1', 'x')]


@pytest.mark.parametrize(
    ('item', 'encoding'),
    [('绿茶', 'gbk'), ('Чайник', 'cp1251'), ('Łódź', 'cp1250'), ('tea', 'utf-16-le')],
)
def test_no_encoding_is_guessed(item, encoding):
    text = f'user,item\na,{item}\n'
    for source in (write(text.encode(encoding)), io.BytesIO(text.encode(encoding))):
        with pytest.raises(
            InputError, match='(Line 2 is not utf-8|UTF-16).*--encoding'
        ):
            read_interactions(source)
    for saved_as in (encoding, 'utf-8', 'utf-16'):
        assert pairs(write(text.encode(saved_as)), encoding=encoding) == [('a', item)]


def test_a_saved_sparse_matrix_is_explained():
    scipy.sparse.save_npz('data.npz', scipy.sparse.csr_array(np.eye(3)))
    with pytest.raises(InputError, match='load_npz'):
        read_interactions('data.npz')


IDS = st.text(
    st.characters(exclude_categories=['C', 'Zl', 'Zp']), min_size=1, max_size=6
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(IDS, IDS), min_size=1, max_size=8), st.sampled_from(',;\t|'))
def test_any_text_survives_as_an_id(rows, sep):
    rows = [(f'{user}.'.strip(), f'{item}.'.strip()) for user, item in rows]
    text = pd.DataFrame(rows, columns=['user', 'item']).to_csv(sep=sep, index=False)
    assert pairs(write(text)) == list(dict.fromkeys(rows))


@pytest.mark.parametrize(
    ('text', 'expected'),
    [
        ('a 1 2 3\nb 2\nc\n', ['a1', 'a2', 'a3', 'b2']),
        ('a 11 12\nb 12 13\n', ['a11', 'a12', 'b12', 'b13']),
        ('a\t1\t2\t3\nb\t2\nc\t4\t5\n', ['a1', 'a2', 'a3', 'b2', 'c4', 'c5']),
        ('a\t1 2 3\nb\t2\n', ['a1', 'a2', 'a3', 'b2']),
        ('0,7,5\n1,8,5\n2,9,4\n', ['07', '18', '29']),
        ('user;item\n1.0;1,000\n1;2,000\n', ['11,000', '12,000']),
        ('a 11 5 99\na 12 3 98\n', ['a11', 'a12']),
        ('a 11 5\nb 12 3\n', ['a11', 'b12']),
        ('{"a": [1, 2], "b": [2]}', ['a1', 'a2', 'b2']),
    ],
)
def test_a_line_for_each_user_is_told_from_a_table(text, expected):
    assert [user + item for user, item in pairs(write(text))] == expected


def test_every_drop_is_counted():
    text = (
        'user;item;rating\n1.0;a;4,5\n1.0;a;5\n;b;5\n2.0;;5\n2.0;a;2\n3.0;a;\n4.0;c;5\n'
    )
    table = read_interactions(write(text), min_rating=4)
    assert table.to_frame().to_numpy().tolist() == [['1', 'a'], ['4', 'c']]
    assert table.report.dropped == {
        'no user or no item': 2,
        'no rating': 1,
        'rated below 4': 1,
        'a repeat of an earlier pair': 1,
    }
    assert len(read_interactions('data.csv')) == 4
    with pytest.raises(InputError, match='No interactions are left.*fewer than 2'):
        read_interactions('data.csv', min_interactions=2)


def test_columns_by_position_and_by_name():
    assert (
        'assumed column 0 the user' in read_interactions(write('a,b')).report.notes[-1]
    )
    assert pairs('data.csv', user_col='1', item_col=0) == [('b', 'a')]
    write('who,what\nann,tea\n')
    assert pairs('data.csv', user_col='Who', item_col='what') == [('ann', 'tea')]
    assert pairs(write('ann,book\nbo,book\n')) == [('ann', 'book'), ('bo', 'book')]


@pytest.mark.parametrize(
    ('content', 'message'),
    [
        ('', 'empty'),
        ('user,item\n', 'no rows'),
        ('one\ntwo\n', '--sep'),
        ('user,item\na,b\n\nc,d,e\n', 'Line 4: expected 2 fields but found 3'),
        ('user,item,n\na,b,1\nc,d', 'Line 3: expected 3'),
        ('user,item\nx,y\na,"b\nc,d\n', 'Line 3.*not closed'),
        ('who,what\n1,2\n', "'who', 'what'.*--user-col"),
        ('user,song,artist_id\n1,2,3\n', "could be 'artist_id' or 'song'"),
        ('{"user": 1, "item": 2}\n{"user": \n', 'Line 2'),
        ('[{"user": 1, "item": 2}, 3]', 'Record 2'),
        ('[{"user": 1, "item": 2},\n{"us', 'Line 2'),
        (b'\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0', 'not text'),
        ('user,item\né,1\nè,2\n'.encode() + b'\xe9,3\n', 'Line 4 is not utf-8'),
        (FORMS['gzip'][:-12], 'cut off'),
        (zipped(a=CSV, b='genre,year\nx,1\n'), 'Name the file'),
        (b'PAR1\x15\x00broken', 'damaged'),
    ],
    # Without the bytes: archives hold the time, which differs between workers.
    ids=lambda value: value[:25] if isinstance(value, str) else '',
)
def test_bad_files_are_explained(content, message):
    with pytest.raises(InputError, match=f'data.csv: .*{message}'):
        read_interactions(write(content))


@pytest.mark.parametrize(
    ('make', 'message'),
    [
        (lambda: 'user,item\n' + 'x' * (1 << 24), 'Line 2.*limit'),
        (lambda: f'user,item\n{"x" * 5000},a\n', 'limit is 4,096'),
        (lambda: '[' * 100_000, 'nested'),
        (lambda: gzip.compress(b'\n' * (1 << 27)), '200-fold'),
        (lambda: zipped(a=b'\n' * (1 << 27)), '200-fold'),
        (lambda: zipped(a=zipped(a=zipped(a=zipped(a=CSV)))), 'nested'),
    ],
)
def test_input_past_a_limit_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        read_interactions(write(make()))


@pytest.mark.parametrize(
    'dates',
    [
        ('2024-01-02', '2024-01-13 00:00:00'),
        ('02/01/2024', '13/01/2024'),
        ('1/2/24', '1/13/24 12:00 AM'),
        ('02.01.2024', '13.01.2024'),
        ('2 Jan 2024', 'January 13 2024'),
        ('2024-01-02T01:00+01:00', '2024-01-13T00:00Z'),
        ('1704153600', '1705104000'),
    ],
    ids=str,
)
def test_dates_in_the_usual_spellings(dates):
    text = 'user,item,date\na,x,{1}\nb,x,{1}\na,x,{0}\n'.format(*dates)
    time = read_interactions(write(text), with_time=True).time
    assert time.tolist() == [1704153600, 1705104000]


def test_an_ambiguous_date_matters_only_when_it_is_needed():
    write('user,item,date\na,x,01/02/2024\n')
    assert len(read_interactions('data.csv')) == 1
    with pytest.raises(InputError, match='day or the month.*--date-format'):
        read_interactions('data.csv', with_time=True)
    table = read_interactions('data.csv', with_time=True, date_format='%m/%d/%Y')
    assert table.time.tolist() == [1704153600]


def test_a_time_of_day_is_not_taken_for_a_date():
    write('user,item,Time,Date\na,x,13:08,2024-01-02\n')
    assert read_interactions('data.csv', with_time=True).time.tolist() == [1704153600]
    with pytest.raises(InputError, match='without a date'):
        read_interactions('data.csv', with_time=True, time_col='Time')


def test_a_guessed_header_is_reported():
    table = read_interactions(write('ann,B0X\nbo,0439\n'), user_col=0, item_col=1)
    assert '--no-header' in table.report.notes[0]


def test_test_pairs_do_not_count_towards_the_core():
    train = pd.DataFrame(map(tuple, ['ax', 'ay', 'bx', 'by', 'cx']))
    table = read_interactions(
        train, test=pd.DataFrame([('c', 'y')]), min_interactions=2
    )
    assert table.summary()['given_split']['train'] == 4


def test_a_folder_keeps_its_split_and_no_pair_twice():
    files = {
        'train.txt': 'a 1 2 3\nb 2\n',
        'val.txt': 'a 4\n',
        'test.txt': 'a 1 5\nb 3 4\n',
    }
    table = read_interactions(write(zipped(**files)))
    assert table.summary()['given_split'] == {'train': 4, 'valid': 1, 'test': 3}
    assert table.report.dropped == {'a pair that is also in an earlier split': 1}


def test_a_sparse_matrix_and_an_indexed_frame():
    matrix = scipy.sparse.csr_array(np.array([[0, 5], [0, 0], [1, 4]]))
    assert pairs(matrix) == [(0, 1), (2, 0), (2, 1)]
    assert pairs(matrix, min_rating=4) == [(0, 1), (2, 1)]
    assert pairs(FRAME.set_index('user')) == PAIRS
    with pytest.raises(InputError, match='explode'):
        read_interactions(pd.DataFrame({'user': [1], 'item': [[[1], [2]]]}))


@pytest.mark.parametrize(
    ('name', 'counts'),
    [
        ('wild/BX-Book-Ratings.csv', (58, 295, 299)),
        ('wild/amazon2014_ratings_Beauty.csv', (252, 103, 299)),
        ('wild/amazon2018_Magazine_Subscriptions.csv', (298, 6, 300)),
        ('wild/amazon2018_AMAZON_FASHION_5.json', (177, 11, 200)),
        ('wild/lastfm_user_artists.dat', (6, 282, 299)),
        ('wild/ml-100k_u.data', (153, 232, 300)),
        ('wild/ml-1m_ratings_sample.dat', (280, 266, 300)),
        ('wild/ml-latest-small_ratings.csv', (4, 269, 299)),
        ('wild/online_retail_2010-12-01.csv', (22, 204, 246)),
        ('beauty/Beauty.txt', (22_363, 12_101, 198_502)),
        ('gowalla', (29_858, 40_981, 1_027_370)),
        ('ml-100k/ml-100k.inter', (943, 1_682, 100_000)),
        ('online-retail/pairs.tsv.gz', (4_339, 3_665, 266_802)),
    ],
)
def test_real_files(shared, name, counts):
    options = {'user_col': 1, 'item_col': 0} if 'Magazine' in name else {}
    assert (
        tuple(read_interactions(shared / name, **options).counts().values()) == counts
    )


@pytest.mark.parametrize('option', ['time_col', 'rating_col'])
def test_a_named_column_must_exist_and_is_used(option):
    frame = pd.DataFrame({'user': list('aab'), 'item': list('xyx'), 'n': [3, 0, 1]})
    with pytest.raises(InputError, match='no column, or more than one'):
        read_interactions(frame, **{option: 'nothing'})
    table = read_interactions(frame, **{option: 'n'})
    assert table.time.tolist() == [3, 0, 1] if option == 'time_col' else len(table) == 2
