from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl._messages import as_warning
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.time_units import in_seconds
from pyg_recdcl.io.formats import delimited
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.reader import make_request, read_table

EXPORTS = Path(__file__).parents[1] / 'exports'
DAY = 86400
DATES = pd.date_range('2024-01-08', periods=10)
SECONDS = [1704672000 + DAY * n for n in range(10)]
BASE = pd.read_csv(EXPORTS / 'base.csv')
BASE_TIMES = [pd.Timestamp(date).timestamp() for date in BASE['date']]


def read(source, test=None, **options):
    """As training does, which takes times if there are any."""
    request = make_request(ReadOptions.create(options), False, seeks_time=True)
    return read_table(source, None, test, request)


def written(name='log.csv', **columns):
    frame = pd.DataFrame(columns).assign(user='a', item=lambda rows: rows.index)
    frame[['user', 'item', *columns]].to_csv(name, index=False)
    return name


def notes(table):
    return ' '.join(table.report.notes)


def pairs(table):
    return set(map(tuple, table.to_frame().to_numpy()))


@pytest.mark.parametrize('name', ['in_9999', 'in_year_0001', '0000_00_00'])
def test_a_placeholder_date_costs_only_its_own_time(name):
    path = EXPORTS / f'one_date_{name}.csv'
    table = read(path)
    assert table.events().time.tolist() == [*BASE_TIMES, BASE_TIMES[0]]
    assert '1 rows have a placeholder' in notes(table)
    assert read(path, time_col='date').report.dropped['no time'] == 1


def test_dates_in_1970_are_placeholders():
    path = EXPORTS / 'rees46_1970.csv'
    is_blank = pd.read_csv(path)['event_time'].str.startswith('1970')
    table = read(path)
    expected = np.where(is_blank, BASE_TIMES[1], BASE_TIMES)
    assert table.events().time.tolist() == expected.tolist()
    assert '11 rows have a placeholder' in notes(table)


@pytest.mark.parametrize(
    ('sound', 'blank'),
    [
        (DATES.strftime('%d.%m.%Y'), '31.12.9999'),
        (DATES.strftime('%d.%m.%Y'), '00.00.0000'),
        (DATES.strftime('%m/%d/%Y'), '01/01/0001'),
        (DATES.strftime('%m/%d/%Y'), '12/30/1899'),
        (DATES.strftime('%Y-%m-%d'), '1753-01-01'),
        (DATES.strftime('%Y-%m-%d'), '0'),
        (DATES.strftime('%Y%m%d'), '99991231'),
        (DATES.strftime('%Y%m%d'), '00000000'),
        (DATES.strftime('%Y%m%d'), '20240230'),
        (SECONDS, -1),
        (SECONDS, 253402300799),
        ([1000 * n for n in SECONDS], 0),
        (range(45299, 45309), 0),
        (range(45299, 45309), 2958465),
    ],
)
def test_placeholders_in_any_spelling(sound, blank):
    table = read(written(date=[blank, *sound]), time_col='date')
    assert in_seconds(table.time).tolist() == SECONDS
    assert table.report.dropped == {'no time': 1}
    assert 'placeholder' in notes(table)


@pytest.mark.parametrize('first', ['1970-01-01', '1960-01-01'])
def test_a_log_may_truly_reach_back_to_1970(first):
    dates = pd.date_range(first, periods=15, freq='YS').append(
        pd.date_range('2020-01-01', periods=300)
    )
    table = read(written(date=dates))
    assert table.time.tolist() == [date.timestamp() for date in dates]


def test_seconds_and_then_milliseconds():
    table = read(EXPORTS / 'personalize_seconds_then_milliseconds.csv')
    assert table.events().time.tolist() == BASE_TIMES
    assert 'as milliseconds' in notes(table)


def test_each_time_is_read_in_its_own_unit():
    cells = [SECONDS[0], SECONDS[1] * 10**3, SECONDS[2] * 10**6, 20240111, 45303]
    table = read(written(date=[*cells, *DATES[5:].strftime('%Y-%m-%d')]))
    assert table.time.tolist() == SECONDS
    assert '5 as dates' in notes(table)
    assert in_seconds(np.array(cells[:4], float)).tolist() == SECONDS[:4]


def test_a_spreadsheets_days_are_dates():
    time = read(EXPORTS / 'excel_serials.csv').events().time
    np.testing.assert_allclose(time, BASE_TIMES, rtol=0, atol=DAY / 10_000)
    assert read(written(order_date=range(45299, 45309))).time.tolist() == SECONDS


@pytest.mark.parametrize(
    ('name', 'numbers'),
    [
        ('date', range(1, 700)),
        ('date', range(0, 60_000, 70)),
        ('date', range(45_000, 45_400)),
        ('date', range(60_000, 61_000, 7)),
        ('day', range(45_000, 45_400, 3)),
        ('timestamp', range(45_000, 45_400, 3)),
        ('timestamp', range(0, 2 * 10**9, 10**7)),
        ('timestamp', range(0, 4 * 10**12, 10**10)),
    ],
)
def test_a_counter_stays_as_it_is(name, numbers):
    table = read(written(**{name: numbers}), time_col=name)
    assert table.time.tolist() == list(numbers)


def test_a_test_file_has_the_unit_of_its_training_file():
    train = written('train.csv', date=[5, 20_000, 40_000])
    test = pd.DataFrame({'user': ['b'], 'item': ['0'], 'date': [45_000]})
    assert read(train, test).time.tolist() == [5, 20_000, 40_000, 45_000]


@pytest.mark.parametrize(
    'bad', ['inf', '-Infinity', '0x65920080', '1e999', 'now', '#REF!']
)
@pytest.mark.parametrize('sound', [SECONDS, DATES], ids=['numbers', 'dates'])
def test_both_parsers_blame_the_spoilt_time(bad, sound, monkeypatch):
    path = written(date=[*sound[:5], bad, *sound[5:]])
    quick = read(path, time_col='date')
    monkeypatch.setattr(delimited, 'read_bulk', lambda *_: None)
    slow = read(path, time_col='date')
    assert quick.time.tolist() == slow.time.tolist() == SECONDS
    assert quick.report == slow.report
    assert f"Line 7, column 'date': {bad!r}" in notes(quick)


def test_a_spoilt_cell_does_not_settle_the_order_of_day_and_month():
    path = written(date=[*DATES[:5].strftime('%m/%d/%Y'), '#REF!'])
    with pytest.raises(InputError, match='day or the month'):
        read(path, time_col='date')


def test_a_wrong_date_format_is_no_spoilt_cell():
    path = written(date=DATES[:6].strftime('%d/%m/%Y'))
    with pytest.raises(InputError, match='13/01/2024'):
        read(path, time_col='date', date_format='%m/%d/%Y')


@pytest.mark.parametrize('options', [{}, {'weight_col': 'qty'}])
@pytest.mark.parametrize('bad', ['#DIV/0!', 'inf', 'two'])
def test_a_spoilt_amount_costs_only_its_own_value(bad, options):
    table = read(written(qty=[3, bad, -1, 2]), **options)
    assert table.items.tolist() == ['0', '1', '3']
    assert table.values['amount'].tolist() == [3, 1, 2]
    assert table.report.notes[0].startswith(as_warning('1 cell(s)'))
    assert "Line 3, column 'qty'" in table.report.notes[0]


@pytest.mark.parametrize(
    ('cells', 'amounts'),
    [
        (['2', '(3)', '3-', '\u22123'], [2, -3, -3, -3]),
        (['2', '1,200', '-1,200'], [2, 1200, -1200]),
        (['2', '1.200', '-1.200'], [2, 1200, -1200]),
        (['0,5', '1,200'], [0.5, 1.2]),
        (['0.5', '1,234', '1,234,567'], [0.5, 1234, 1234567]),
        (['\uff12', '\uff0d\uff13'], [2, -3]),
        (['1.000', '2.000'], [1, 2]),
        (['2', '1.125'], [2, 1.125]),
    ],
)
def test_signs_and_thousands(cells, amounts):
    assert read(written(qty=cells)).events().values['amount'].tolist() == amounts


@pytest.mark.parametrize(
    ('name', 'options'),
    [
        ('woocommerce_refunds_in_product_qty', {'weight_col': 'product_qty'}),
        (
            'magento_qty_refunded',
            {'weight_col': 'qty_ordered', 'refund_col': 'qty_refunded'},
        ),
        ('magento_qty_refunded', {'refund_col': 'qty_refunded', 'feedback': False}),
    ],
)
def test_refunds_are_returns(name, options):
    table = read(EXPORTS / f'{name}.csv', **options)
    rows = pd.read_csv(EXPORTS / 'magento_qty_refunded.csv')
    kept = rows[rows['qty_refunded'] == 0]
    found = {(int(user), int(item.lstrip('S'))) for user, item in pairs(table)}
    assert found == set(zip(kept['customer_id'], kept['sku'].str[1:].astype(int)))
    assert table.log.values['is_dislike'].sum() == 15


@pytest.mark.parametrize('sign', [1, -1])
def test_a_refund_takes_back_only_what_it_says(sign):
    rows = [
        ('part', 3, 1),
        ('whole', 3, 3),
        ('once', 2, None),
        ('once', 5, 5),
        ('later', 4, 0),
        ('later', 0, 4),
        ('twice', 3, 0),
        ('twice', -1, 1),
    ]
    frame = pd.DataFrame(rows, columns=['item', 'qty', 'back']).assign(user='a')
    table = read(frame.assign(back=sign * frame['back']), refund_col='back')
    assert table.items.tolist() == ['part', 'once', 'twice']
    assert table.values['amount'] == pytest.approx([2, 2, 2])
    assert table.report.rows == len(table) + sum(table.report.dropped.values())


@pytest.mark.parametrize(
    'column',
    [
        {'back': ['yes', 'no']},
        {'back': [True, False]},
        {'is_returned': [1, 0]},
        {'back': [19.99, 0]},
    ],
)
def test_a_flag_or_a_sum_of_money_refunds_the_whole_row(column):
    table = read(written(qty=[3, 3], **column), refund_col=next(iter(column)))
    assert table.items.tolist() == ['1']


def test_many_zeros_may_mean_unknown():
    path = EXPORTS / 'yoochoose_buys_quantity_0.csv'
    table, kept = read(path), read(path, keep_zeros=True)
    assert table.report.dropped['an amount of zero'] == 577
    [warning] = [note for note in table.report.notes if '--keep-zeros' in note]
    assert warning.startswith(as_warning('577 of 1,087'))
    expected = pd.read_csv(path)['quantity'].clip(lower=1)
    assert kept.events().values['amount'].tolist() == expected.tolist()
    assert '--keep-zeros' not in notes(kept) + notes(read(path, keep_zeros=False))
