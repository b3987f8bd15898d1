"""An update is read as the first log was, or is refused."""

from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.store.storage import MODEL

LOG = pd.DataFrame(
    {
        'email': [f'u{n % 12}@x.test' for n in range(120)],
        'sku': [f'P{(n * 7) % 23:02}' for n in range(120)],
        'qty': [1 + n % 3 for n in range(120)],
        'date': pd.date_range('2024-01-01', periods=120, freq='6h').astype(str),
    }
)
HEADER = 'email,sku,qty,date\n'
ROW = 'u1@x.test,P03,1,2024-02-01 10:00:00\n'
FAILED_EXPORTS = [
    'ERROR:  relation "sales" does not exist\nLINE 1: SELECT * FROM sales\n',
    'ORA-12541: TNS:no listener\n',
    'Access denied\n',
    'Error 503, try again later\n',
    'Error 5\n',
    '<html>\n<head><title>502 Bad Gateway</title></head>\n<body>\n'
    '<center><h1>502 Bad Gateway</h1></center>\n</body>\n</html>\n',
    '{"error": "unauthorized", "status": 401}',
    '{"errors": ["Rate limit exceeded"]}',
    '{"error": {"code": 500, "message": "Internal error"}}',
    '{"errors": [{"message": "Throttled", "code": 429}]}',
    'user,item,score,rank\nu1@x.test,P03,0.5,1\n',
]


def fit(log, **options):
    return Recommender('pop', verbose=False).fit(log, **options)


def file_of(text, name='day.csv', encoding='utf-8'):
    Path(name).write_text(text, encoding=encoding)
    return name


def last(rec):
    change = rec.report_['updates'][-1]
    return change['users'], change['items'], change['events']


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    'log',
    [
        LOG.to_csv(index=False),
        LOG[['email', 'sku']].to_csv(index=False),
        LOG[['email', 'sku']].to_csv(index=False, header=False),
        ''.join(f'{u} {u % 7} {7 + u % 5}{" 20" * (u % 2)}\n' for u in range(30)),
    ],
    ids=['log', 'pairs', 'no header', 'lists'],
)
def test_a_failed_export_is_refused_whatever_the_first_log_was(log):
    rec = fit(file_of(log, 'log.txt'))
    for text in FAILED_EXPORTS:
        with pytest.raises(InputError):
            rec.update(file_of(text))
            pytest.fail(f'Learned {text!r}')
    assert 'updates' not in rec.report_


def test_a_misfit_is_named_and_changes_no_byte(recdcl):
    fit(LOG, out='shop')
    before = {p: p.read_bytes() for p in Path('shop').rglob('*') if p.is_file()}
    for text, named in {
        'email,sku,date\nu1@x.test,P03,2024-02-01\n': "amounts in the column 'qty'",
        'email,sku,n,date\nu1@x.test,P03,1,2024-02-01\n': '--weight-col',
        'email,sku,qty\nu1@x.test,P03,1\n': "times in the column 'date'",
        HEADER + 'u1@x.test,P03,1,02/03/2024\n': '--date-format',
        HEADER + 'u1@x.test,P03,many,2024-02-01\n': "'many'",
        'P03,u1@x.test\nP04,new@x.test\n': 'swapped',
        HEADER + 'P03,u1@x.test,1,2024-02-01\n': 'swapped',
        ROW: 'no header',
        HEADER + ROW + ROW[:-13]: 'cut off',
        HEADER + ROW + ROW[:12]: 'expected 4 fields',
    }.items():
        result = recdcl('update', 'shop', file_of(text))
        assert result.code == 2 and named in result.err, text
    assert before == {p: p.read_bytes() for p in Path('shop').rglob('*') if p.is_file()}


@pytest.mark.parametrize(
    ('column', 'values', 'options'),
    [
        ('event', ['view', 'buy'], {'event_weights': 'view=1,buy=5'}),
        ('rating', [2, 5], {'min_rating': 3}),
        ('status', ['paid', 'refunded'], {}),
        ('is_returned', ['no', 'yes'], {}),
    ],
)
def test_a_column_that_gave_rows_their_meaning_must_come_again(column, values, options):
    log = LOG.assign(**{column: [values[n % 5 == 0] for n in range(120)]})
    rec = fit(log, **options)
    with pytest.raises(InputError, match=f"column '{column}'"):
        rec.update(LOG[-30:])
    rec.update(log[-3:])


def test_another_column_of_the_log_does_not_stand_in_for_a_lost_one():
    rec = fit(LOG.assign(units=6))
    with pytest.raises(InputError, match="column 'qty'"):
        rec.update(LOG[-3:].assign(units=6).drop(columns='qty'))


def test_what_is_not_ambiguous_is_taken():
    rec = fit(LOG)
    renamed = 'Date;Quantity;Item;Customer\n2024-02-01;-9;P00;u0@x.test'
    assert last(rec.update(file_of(renamed))) == (0, 0, 1)
    assert 'P00' not in set(
        rec.recommend(['u0@x.test'], k=30, exclude_known=False).item
    )
    assert last(rec.update(pd.DataFrame({'user': ['a'], 'item': ['b']}))) == (1, 1, 1)
    assert last(rec.update([('c', 'P01')])) == (1, 0, 1)
    pairs = file_of('user,item\nd,P01\n')
    assert last(rec.update(pairs, time=False, feedback=False)) == (1, 0, 1)


def test_a_file_without_a_header_is_read_as_the_first_was():
    log = LOG[['sku', 'email']].to_csv(index=False, header=False)
    rec = fit(file_of(log, 'log.csv'), user_col=1, item_col=0)
    assert last(rec.update(file_of('P77,u77@x.test\n'))) == (1, 1, 1)
    assert 'u77@x.test' in rec.users_
    lists = ''.join(f'u{u} i{u % 7} j{u % 5}{" k" * (u % 2)}\n' for u in range(30))
    rec = fit(file_of(lists, 'lists.txt'))
    assert last(rec.update(file_of('u50 i4 j2 i3\n'))) == (1, 0, 3)


def test_the_encoding_and_the_order_of_dates_are_stored():
    dates = pd.to_datetime(LOG['date']).dt.strftime('%d/%m/%Y %H:%M')
    log = LOG.assign(date=dates).replace('P00', 'Łyżka').to_csv(index=False)
    fit(file_of(log, 'log.csv', 'cp1250'), encoding='cp1250', out='shop')
    rec = Recommender.load('shop').set_params(verbose=False)
    rows = [f'new{n},Łyżka,1,01/02/2024 1{n}:00\n' for n in range(3)]
    slip = 'new0,P01,1,01/31/2024 10:00\n'
    rec.update(file_of(HEADER + ''.join(rows) + slip, encoding='cp1250'))
    assert last(rec)[:2] == (3, 0)
    until = pd.Timestamp(rec.report_['updates'][-1]['data_until'], unit='s')
    assert until == pd.Timestamp('2024-02-01 12:00')
    with pytest.raises(InputError, match='--encoding'):
        fit(LOG).update(file_of(HEADER + rows[0], encoding='cp1250'))


def test_a_model_without_a_schema_gets_it_from_its_report():
    fit(LOG, out='shop')
    tensors, info = MODEL.read(Path('shop'))
    del info['schema']
    MODEL.write(Path('shop'), tensors, info)
    with pytest.raises(InputError, match="column 'qty'"):
        Recommender.load('shop').update(LOG.drop(columns='qty'))
