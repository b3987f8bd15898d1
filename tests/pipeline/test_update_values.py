from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError

EXPORTS = Path(__file__).parents[1] / 'exports'
SERIALS = EXPORTS / 'excel_serials.csv'
MAY_2 = 1714608000
REFUNDS = {'weight_col': 'qty_ordered', 'refund_col': 'qty_refunded'}


def fit(source, **options):
    return Recommender('pop', verbose=False).fit(source, **options)


def last_update(rec):
    change = rec.report_['updates'][-1]
    return change['events'], change['data_until']


def event(**time):
    return pd.DataFrame({'customer_id': [1], 'product_id': [105], **time})


def test_a_log_in_two_units_takes_an_update_in_seconds():
    rec = fit(EXPORTS / 'personalize_seconds_then_milliseconds.csv')
    rec.update(EXPORTS / 'personalize_update_in_seconds.csv')
    assert last_update(rec) == (1, MAY_2)


def test_a_spreadsheets_days_take_updates_in_either_form():
    rec = fit(SERIALS).update(EXPORTS / 'excel_serials_update_iso.csv')
    assert last_update(rec) == (1, MAY_2 + 10 * 3600)
    assert last_update(rec.update(event(date=45415))) == (1, MAY_2 + 86400)
    assert last_update(rec.update(SERIALS)) == (0, MAY_2 + 86400)


def test_a_model_that_holds_days_as_numbers_keeps_them(monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr('pyg_recdcl.io.interactions.feedback.are_serials', lambda *_: 0)
        fit(SERIALS).save('model')
    rec = Recommender.load('model').set_params(verbose=False)
    assert last_update(rec.update(event(date=45413.5))) == (1, 45413.5)
    assert last_update(rec.update(event(date='2024-05-02 18:00'))) == (1, 45414.75)


def test_a_counter_and_dates_do_not_mix():
    log = pd.read_csv(SERIALS)
    rec = fit(log.assign(date=log.index // 3))
    with pytest.raises(InputError, match='another unit'):
        rec.update(event(date='2024-05-02'))
    with pytest.raises(InputError, match='another unit'):
        fit(log).update(event(date=35_000))


def test_nobody_is_offered_what_they_sent_back():
    rows = pd.read_csv(EXPORTS / 'magento_qty_refunded.csv')
    returners = rows.query('qty_refunded > 0')['customer_id'].unique().tolist()
    lists = fit(rows, **REFUNDS).recommend(returners, k=99, exclude_known=False)
    assert lists['user'].nunique() == 13
    assert 'S123' not in lists['item'].tolist()


def test_a_later_export_refunds_a_purchase_that_the_model_holds():
    rows = pd.read_csv(EXPORTS / 'magento_qty_refunded.csv')
    rec = fit(rows.assign(qty_refunded=0), **REFUNDS)

    def offered():
        return rec.recommend(80, k=99, exclude_known=False)['item'].tolist()

    assert 'S123' in offered()
    assert rec.update(rows, **REFUNDS).report_['updates'][-1]['corrected'] == 15
    assert 'S123' not in offered()
    assert rec.update(rows, **REFUNDS).report_['updates'][-1]['repeated'] == len(rows)
