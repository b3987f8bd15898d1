"""A later export corrects an earlier one, and no single row moves everyone's lists."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from tests.helpers import DAY

START = 1_700_006_400
NOW = START + 59 * DAY + 9 * 3600 + 5 * 611 + 59
NAMES = ['user', 'item', 'timestamp', 'quantity', 'order_id', 'qty_refunded']


def rows(*events):
    return pd.DataFrame(list(events), columns=NAMES[: len(events[0])])


LOG = rows(
    *(
        (
            f'u{(3 * d + n) % 20}',
            f'i{(d + n) % 7}',
            START + d * DAY + 9 * 3600 + n * 611 + d,
            1 + n,
            f'A{d}-{n}',
        )
        for d in range(60)
        for n in range(6)
    )
)
PLAIN = LOG.drop(columns='order_id')


def fit(log=LOG, model='pop', split='none', **settings):
    return Recommender(model, split=split, verbose=False, **settings).fit(log)


def change(rec, source):
    last = rec.update(source).report_['updates'][-1]
    return last['events'], last['corrected'], last['repeated']


def now(rec):
    return rec.report_['updates'][-1]['data_until']


def net(rec, item, user=None):
    data = rec._fitted.data
    rows = data.pairs[1] == data.items.find([item])[0]
    if user is not None:
        rows &= data.pairs[0] == data.users.find([user])[0]
    return round(float(data.columns['amount'][rows].sum()), 6)


def has(rec, user, item):
    return (user, item) in set(rec.known_items().itertuples(index=False))


def reloaded(rec):
    rec.save('model')
    return Recommender.load('model').set_params(verbose=False)


def day(number):
    at = NOW + number * DAY
    return rows(*((f'u{n}', 'i1', at - n, 1, f'B{number}-{n}') for n in range(6)))


CLOCKS = {
    'minutes': lambda t: t // 60 * 60,
    'rounded minutes': lambda t: (t + 30) // 60 * 60,
    'days': lambda t: t // DAY * DAY,
    'another zone': lambda t: t + 7200,
}


@pytest.mark.parametrize('log', [LOG, PLAIN], ids=['orders', 'plain'])
@pytest.mark.parametrize('clock', CLOCKS.values(), ids=CLOCKS)
def test_the_same_log_on_another_clock_is_recognised(log, clock):
    other = log.assign(timestamp=clock(log['timestamp']))
    assert change(fit(log), other) == (0, 0, len(log))
    assert change(fit(other), log)[0] == 0


@pytest.mark.parametrize('order', ['X1', None])
def test_a_row_that_comes_again_is_corrected(order):
    rec = fit().update(rows(('u1', 'new', NOW - DAY, 5, 'X0')))
    for quantity, refunded in [(3, 0), (3, 1), (3, 2), (3, 3), (10, 0), (1, 0), (0, 0)]:
        export = rows(('u1', 'new', NOW, quantity, order, refunded))
        rec.update(export).update(export)
        assert net(rec, 'new') == 5 + quantity - refunded


def test_an_order_corrects_its_date_and_its_returns_add_up():
    rec = fit().update(rows(('u1', 'new', NOW - 9 * DAY, 5, 'X')))
    assert change(rec, rows(('u1', 'new', NOW, 4, 'X'))) == (0, 1, 0)
    for days in (1, 2):
        assert change(rec, rows(('u1', 'new', NOW + days * DAY, -1, 'X'))) == (1, 0, 0)
    assert net(rec, 'new') == 2


def test_an_order_tells_equal_purchases_of_one_day_apart():
    rec = fit(LOG.assign(timestamp=LOG['timestamp'] // DAY * DAY))
    one, other = (rows(('u1', 'new', START + 60 * DAY, 1, id)) for id in (7, '008'))
    for export in (one, other, one, other.assign(order_id=8)):
        rec = reloaded(rec.update(export))
    assert net(rec, 'new') == 2


def test_a_number_that_starts_anew_each_day_is_no_identity():
    rec = fit(PLAIN).update(rows(('u2', 'i1', NOW, 1, 1)))
    for days in (1, 2):
        rec.update(rows(('u1', 'new', NOW + days * DAY, 1, 1)))
    assert net(rec, 'new') == 2


def test_a_log_without_orders_learns_them_from_an_overlap():
    rec = fit(PLAIN)
    assert change(rec, LOG[-20:]) == (0, 0, 20)
    assert change(rec, LOG[-1:].assign(order_id='other')) == (1, 0, 0)


def test_another_kind_of_event_corrects_nothing():
    log = PLAIN.assign(event='buy', quantity=1)
    rec = Recommender('pop', split='none', verbose=False)
    rec.fit(log, event_weights='view=1,buy=5')
    for kind in ('view', 'buy'):
        rec.update(rows(('u1', 'new', NOW, 1)).assign(event=kind))
    assert net(rec, 'new') == 6


def test_an_undated_row_counts_once():
    undated = rows(('u1', 'new', None, 2), ('u2', 'new', None, 1))
    rec = fit(pd.concat([PLAIN, undated[:1]]), split='time')
    for number in range(1, 4):
        rec.update(pd.concat([day(number)[NAMES[:4]][:number], undated]))
        assert (net(rec, 'new'), now(rec)) == (3, NOW + number * DAY)


@pytest.mark.parametrize('split', ['auto', 'last'])
def test_undated_rows_reach_no_test_and_are_served(split):
    undated = PLAIN[-40:].assign(timestamp=None)
    undated = pd.concat([undated, rows(('who', 'new', None, 1))])
    clean, rec = (
        fit(log, 'ease', split, repeats=True)
        for log in (PLAIN, pd.concat([PLAIN, undated]))
    )
    assert rec.report_['test'] == clean.report_['test']
    assert has(reloaded(rec), 'who', 'new')
    assert reloaded(rec).evaluate() == rec.evaluate()


@pytest.mark.parametrize('in_training', [False, True])
def test_a_return_waits_for_its_purchase(in_training):
    back = rows(('who', 'new', NOW, -2, 'C1'))
    rec = fit(pd.concat([LOG, back])) if in_training else fit().update(back)
    assert 'who' not in rec.users_
    rec = reloaded(rec).update(back).update(rows(('who', 'new', NOW - DAY, 2, 'X')))
    assert net(rec, 'new') == 0
    assert not has(rec, 'who', 'new')


def test_the_latest_event_may_be_a_return_that_waited_for_its_purchase():
    rec = fit().update(rows(('who', 'new', NOW + 3600, -2, 'C1')))
    rec.update(rows(('who', 'new', NOW - DAY, 2, 'X')))
    assert net(rec, 'new') == 0
    assert not has(rec, 'who', 'new')


@pytest.mark.parametrize('in_training', [False, True])
def test_a_guests_later_return_nets_to_zero(in_training):
    bought, back = (rows(('0', 'new', NOW - t, n)) for t, n in ((DAY, 2), (0, -2)))
    rec = Recommender('pop', split='none', verbose=False)
    rec.fit(pd.concat([PLAIN, bought, back[: int(in_training)]]), guests='0')
    for _ in range(2):
        rec.update(pd.concat([bought, back]))
        assert net(rec, 'new') == 0
        assert 'new' not in set(rec.known_items()['item'])


@pytest.mark.parametrize('in_training', [False, True])
@pytest.mark.parametrize('ahead', [4, 90])
def test_a_row_dated_ahead_counts_when_its_time_comes(in_training, ahead):
    export = pd.concat([day(1), rows(('who', 'new', NOW + ahead * DAY, 1, 'X'))])
    rec = reloaded(
        fit(pd.concat([LOG, export])) if in_training else fit().update(export)
    )
    assert now(rec.update(export)) == NOW + DAY
    assert now(rec.update(day(ahead - 1))) == NOW + (ahead - 1) * DAY
    assert 'who' not in rec.users_
    assert has(rec.update(day(ahead + 1)), 'who', 'new')


def test_the_present_comes_back_to_the_bulk():
    rec = fit().update(rows(('u1', 'new', NOW + 20 * DAY, 1)))
    assert now(rec) == NOW + 20 * DAY
    assert now(rec.update(day(1))) == NOW + DAY


def test_the_present_never_passes_the_clock(monkeypatch):
    rec = fit()
    monkeypatch.setattr(time, 'time', lambda: NOW + DAY)
    assert now(rec.update(pd.concat([day(1), day(2), day(3)]))) == NOW + DAY
    monkeypatch.setattr(time, 'time', lambda: NOW + 3 * DAY)
    assert now(rec.update(day(1))) == NOW + 3 * DAY


def test_a_forgotten_user_leaves_no_waiting_row():
    rec = reloaded(fit().update(rows(('ann@shop', 'i1', NOW, -1))))
    rec.forget('ann@shop').save('model')
    assert all(b'ann@shop' not in f.read_bytes() for f in Path('model').glob('*.*'))


def test_a_barcode_as_a_quantity_weighs_like_a_large_purchase():
    def scores(quantity):
        rec = fit(model='ease', amount_power=1.0)
        rec.update(rows(('u1', 'i1', NOW, quantity)), full=True)
        return rec.recommend(['u2'], k=7, exclude_known=False)['score']

    np.testing.assert_allclose(scores(4006381333931), scores(200))


def test_a_folder_of_exports_keeps_the_latest_of_each_row():
    Path('sales').mkdir()
    first = pd.concat([LOG[:100], rows(('u1', 'new', None, 7))])
    later = pd.concat([LOG[80:], first[-1:]])
    first.assign(quantity=first['quantity'].mask(first.index == 90, 50)).to_csv(
        'sales/sales-1.csv', index=False
    )
    later.to_csv('sales/sales-2.csv', index=False)
    rec = fit('sales')
    assert rec._fitted.data.columns['amount'].sum() == LOG['quantity'].sum() + 7


@pytest.mark.parametrize('version', ['v1/dated', 'v2', 'v3'])
def test_an_earlier_format_takes_an_overlap_with_order_ids(version):
    folder = Path(__file__).parents[2] / 'formats' / version
    log = pd.read_csv(folder / 'log.csv')
    plain, rec = (
        Recommender.load(folder / 'run').set_params(verbose=False) for _ in 'ab'
    )
    numbered = log.assign(order_id=range(1, len(log) + 1))
    assert change(rec, numbered) == change(plain, log)
    assert change(reloaded(rec), numbered) == (0, 0, len(log))


@pytest.mark.parametrize('holds_the_first', [False, True])
def test_new_baskets_do_not_join_the_old_ones_of_their_line_numbers(holds_the_first):
    first, later = ['tea,jam,egg', 'jam,mug', 'egg,tea'], ['mug,pot', 'tea,jam']
    Path('first.csv').write_text('\n'.join(first))
    Path('later.csv').write_text('\n'.join(first * holds_the_first + later))
    rec = Recommender('pop', split='none', verbose=False)
    rec.fit('first.csv', layout='baskets').update('later.csv', layout='baskets')
    baskets = rec.known_items().groupby('user')['item'].agg(set)
    assert baskets.tolist() == [set(line.split(',')) for line in first + later]
