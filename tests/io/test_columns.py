import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl._messages import WarningNote
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import names_a_side
from pyg_recdcl.io.columns.profile import Profile, known_ids, profile_of
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.reader import make_request, read_table
from pyg_recdcl.pipeline.inputs.later_sources import read_later

EXPORTS = Path(__file__).parents[1] / 'exports'
BASE = pd.read_csv(EXPORTS / 'base.csv')
SHOP = BASE.head(300)


def read(source, **options):
    return read_table(
        source, None, None, make_request(ReadOptions(**options), False, True)
    )


def taken(table):
    details = table.report.details
    return {k.split()[0]: v for k, v in details.items() if k.endswith(' column')}


def notes_on(table, text):
    return [note for note in table.report.notes if text in note]


def test_a_profile_measures_its_cells():
    cells = Profile(['3', '-1', '2.5', '3', '', None, 'N/A', 'x'])
    assert (cells.filled, cells.unique, cells.top_share) == (6 / 8, 5 / 6, 2 / 6)
    assert (cells.numeric, cells.whole, cells.negative) == pytest.approx(
        (0.8, 0.6, 0.2)
    )
    assert cells.match(known_ids(['003', 'X', 9])) == 2 / 5
    dates = ['2024-03-01', '1/3/24 9:05', '1 Mar 2024', '2024年3月1日', '1.2.3', '12']
    assert Profile(dates).dates == 4 / 6
    assert profile_of(pd.Series([None] * 5000 + ['a'] * 5000)).filled == 0.5


@pytest.mark.parametrize('cell', ['user12', 'Film N', 'Film D3', 'client@mail.de'])
def test_an_id_is_not_taken_for_a_name(cell):
    assert not names_a_side(cell)


@pytest.mark.parametrize(
    ('name', 'column'),
    [
        ('tafeng_transaction_dt', 'TRANSACTION_DT'),
        ('kion_last_watch_dt', 'last_watch_dt'),
    ],
)
def test_dates_are_used_under_an_abbreviated_name(name, column):
    table = read(EXPORTS / f'{name}.csv')
    assert taken(table)['time'] == column
    days = pd.to_datetime(table.events().time, unit='s').date
    assert list(days) == list(pd.to_datetime(BASE['date']).dt.date)


def test_a_counter_of_days_is_advised_and_a_time_of_day_is_not():
    path = EXPORTS / 'dunnhumby_day_and_trans_time.csv'
    (note,) = read(path).report.notes
    assert '--time-col DAY' in note
    assert taken(read(path, time=True))['time'] == 'DAY'


@pytest.mark.parametrize(
    ('name', 'user', 'rival', 'count', 'warns'),
    [
        ('woocommerce_guests_by_email.csv', 'billing_email', 'customer_id', 110, True),
        ('amazon_seller_orders.tsv', 'buyer-email', 'buyer-name', 50, False),
        (
            'olist_customer_id_per_order.csv',
            'customer_unique_id',
            'customer_id',
            110,
            False,
        ),
    ],
)
def test_the_user_is_the_column_that_identifies_a_person(
    name, user, rival, count, warns
):
    table = read(EXPORTS / name)
    assert (taken(table)['user'], len(table.users)) == (user, count)
    (note,) = notes_on(table, f'Took {user!r} as the user, not {rival!r}, because')
    assert isinstance(note, WarningNote) == warns
    assert taken(read(EXPORTS / name, user_col=rival))['user'] == rival


def test_a_sound_id_is_kept_beside_emails_sessions_and_households():
    log = SHOP.assign(
        email=SHOP['customer_id'].map('c{}@x.test'.format),
        session_id=range(len(SHOP)),
        household_id=SHOP['customer_id'] // 3,
    )
    table = read(log)
    assert taken(table)['user'] == 'customer_id'
    assert notes_on(table, "not 'household_id'")


def test_a_tiny_shop_gets_no_warning():
    assert read(EXPORTS / 'tiny_shop.csv').report.notes == []


@pytest.mark.parametrize(
    ('name', 'columns'),
    [
        ('woocommerce_refunds_in_product_qty', {'weight': 'product_qty'}),
        ('magento_qty_refunded', {'weight': 'qty_ordered', 'refund': 'qty_refunded'}),
    ],
)
def test_refunds_are_found_among_the_quantities_or_beside_them(name, columns):
    table = read(EXPORTS / f'{name}.csv')
    assert columns.items() <= taken(table).items()
    assert len(table) == len(read(BASE)) - 13


@pytest.mark.parametrize(
    ('name', 'factor', 'is_used'),
    [
        ('Retourenmenge', 1, True),
        ('returned', 1, True),
        ('returned', 20, False),
        ('refunded', 0.95, False),
        ('refund_amount', 1, False),
        ('退款金额', 10, False),
    ],
)
def test_refunds_count_only_in_units(name, factor, is_used):
    refunds = SHOP['quantity'] * (SHOP.index % 10 == 0) * factor
    table = read(SHOP.assign(**{name: refunds}))
    assert (taken(table).get('refund') == name) == is_used
    warnings = [
        n for n in notes_on(table, f'--refund-col {name}') if isinstance(n, WarningNote)
    ]
    assert bool(warnings) != is_used


def test_returns_that_were_not_read_are_warned_of():
    reasons = [None, None, None, None, 'too big'] * 60
    table = read(SHOP.drop(columns='quantity').assign(return_reason=reasons))
    (note,) = notes_on(table, '--refund-col')
    assert isinstance(note, WarningNote)


def test_a_date_that_goes_with_the_user_is_not_the_time():
    born = pd.Timestamp('1980-01-01') + pd.to_timedelta(SHOP['customer_id'], 'D')
    log = SHOP.assign(xyz=born)
    assert 'time' not in taken(read(log.drop(columns='date')))
    assert taken(read(log.rename(columns={'date': 'abc'})))['time'] == 'abc'


def test_a_key_that_is_a_date_is_the_time():
    keys = pd.to_datetime(SHOP['date']).dt.strftime('%Y%m%d').astype(int)
    table = read(SHOP.drop(columns='date').assign(ShipDateKey=keys, OrderDateKey=keys))
    assert taken(table)['time'] == 'OrderDateKey'


def test_the_parts_of_a_table_are_read_by_the_same_columns(tmp_path):
    log = pd.read_csv(EXPORTS / 'woocommerce_guests_by_email.csv')
    for number, (_, part) in enumerate(log.groupby(log['customer_id'] > 0)):
        part.to_csv(tmp_path / f'part-0000{number}.csv', index=False)
    assert read(tmp_path).users.str.contains('@').all()


def test_an_error_points_to_the_columns_that_hold_ids():
    with pytest.raises(InputError, match="Ids that repeat are in 'wer' or 'was_'"):
        read(SHOP.set_axis(['wer', 'was_', 'quantity', 'date'], axis=1))


@pytest.fixture(scope='module')
def by_email():
    path = EXPORTS / 'woocommerce_guests_by_email.csv'
    return Recommender('pop', verbose=False).fit(path)._fitted


@pytest.mark.parametrize(
    ('columns', 'user', 'item'),
    [
        ('customer_id,billing_email,product_id,sku', 'billing_email', 'product_id'),
        ('customer_id,email,item_id,sku', 'email', 'sku'),
        ('a,b,c,d', 'b', 'd'),
    ],
)
def test_an_update_takes_the_columns_of_training_and_then_the_known_ids(
    by_email, columns, user, item
):
    row = ['900', 'b31@x.test', 'S1', '110']
    frame = pd.DataFrame([row], columns=columns.split(','))
    found = taken(read_later(by_email, frame, {}))
    assert (found['user'], found['item']) == (user, item)


# Each role has names that are known by their words, and ends with two that are not.
NAMES = {
    'user': 'CustNo,Kundennummer,id_cliente,Code client,klant_id,ID клиента,会员编号,'
    '顧客ID,shop_customer_ref,order_customer_id,buyer_email,pelanggan,vevő',
    'item': 'prod_cd,ArtikelNr,Código de producto,Réf. article,EAN13,kod_produktu,'
    '商品编码,商品コード,dim_product_sk,codice_articolo,barang,termék',
    'weight': 'order_qty,Menge,Quantité,cantidad,Aantal,Ilość,Кол-во,购买数量,個数,'
    'units_sold,jumlah,darab',
    'time': 'txn_dt,Bestelldatum,Date de commande,fecha_compra,Paid at,Дата заказа,'
    '下单时间,注文日時,purchased_on,data_ordine,tanggal,napja',
}


def random_log(rng):
    size = 200
    user, item = rng.integers(100, 140, size), rng.integers(500, 530, size)
    seconds = np.sort(rng.integers(0, 90 * 86400, size))
    time = pd.Timestamp('2024-01-01') + pd.to_timedelta(seconds, 's')
    spelling = rng.choice(['%Y-%m-%d %H:%M:%S', '%d.%m.%Y %H:%M', '%Y/%m/%d'])
    names = {role: str(rng.choice(NAMES[role].split(','))) for role in NAMES}
    columns = {
        names['user']: [f'p{number}@x.test' for number in user],
        names['item']: item,
        names['weight']: rng.choice([1, 1, 1, 1, 2, 3, -1], size),
        names['time']: time.strftime(str(spelling)),
    }
    distractions = {
        'order_id': np.arange(size) // 2,
        'order_item_id': np.arange(size),
        'line_item_id': np.arange(size),
        'store_id': rng.integers(1, 5, size),
        'Preis': item / 8,
        'product_category_id': item % 4,
        'customer_age': user - 80,
        'stock_qty': item % 17,
        'Lieferdatum': (time + pd.Timedelta(days=3)).strftime('%Y-%m-%d'),
        'signup_dt': pd.to_datetime(user * 30, unit='D').strftime('%Y-%m-%d'),
        'Uhrzeit': time.strftime('%H:%M'),
        'discount': -rng.random(size).round(2),
        'phone': 1_700_000_000 + user,
    }
    columns |= {k: v for k, v in distractions.items() if rng.random() < 0.5}
    return pd.DataFrame(columns)[rng.permutation(list(columns))], names


@pytest.mark.parametrize('seed', range(40))
def test_a_log_under_other_names_is_read_rightly_or_names_the_right_column(seed):
    log, names = random_log(np.random.default_rng(seed))

    def source():
        return io.BytesIO(log.to_csv(index=False).encode()) if seed % 2 else log

    sides = {f'{role}_col': names[role] for role in ('user', 'item')}
    is_known = {role: names[role] in NAMES[role].split(',')[:-2] for role in NAMES}
    if is_known['user'] and is_known['item']:
        table = read(source())
    else:
        with pytest.raises(InputError) as error:
            read(source())
        hint = str(error.value).partition('Ids that repeat')[2]
        assert all(is_known[r] or names[r] in hint for r in ('user', 'item'))
        table = read(source(), **sides)
    if not is_known['weight']:
        assert notes_on(table, f'--weight-col {names.pop("weight")}')
    assert taken(table) == names
    given = {f'{role}_col': name for role, name in names.items()}
    assert table.to_frame().equals(read(source(), **given).to_frame())
