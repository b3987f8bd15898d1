"""Guests under one id are no single customer, but their purchases count."""

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.io import read_interactions
from tests.helpers import DAY, shop_log

CUSTOMERS = shop_log(60).assign(user=lambda log: log['user'].str[1:].astype(int) + 1)
END = CUSTOMERS['timestamp'].max()


def with_guests(user=0, seconds_apart=60):
    """150 guests each buy an item that no customer has, and one other."""
    times = [END - seconds_apart * (n + 1) for n in range(150) for _ in range(2)]
    guests = pd.DataFrame({'item': ['hit', 'g0-1'] * 150, 'timestamp': times})
    return pd.concat([CUSTOMERS, guests.assign(user=user)], ignore_index=True)


@pytest.mark.parametrize('user', [0, -1, 'Guest', 'Gast'])
def test_each_visit_of_a_guest_is_a_user_of_its_own(user):
    table = read_interactions(with_guests(user), with_time=True)
    assert len(table.users) == 60 + 150 and user not in table.users
    assert (table.to_frame()['item'] == 'hit').sum() == 150
    (note,) = table.report.notes
    assert note.startswith('Warning: ') and '26% of the rows' in note


def test_guests_of_one_day_share_no_basket():
    table = read_interactions(with_guests(seconds_apart=0), with_time=True)
    assert len(table.users) == 60 + 300
    assert len(table.report.notes) == 1


def test_a_first_user_stays_a_customer_and_any_large_one_gets_a_warning():
    numbered = CUSTOMERS.assign(user=CUSTOMERS['user'] - 1)
    assert read_interactions(numbered).report.notes == []
    assert 0 in read_interactions(with_guests(), guests='none').users
    large = read_interactions(with_guests(9999))
    assert 9999 in large.users and '(--guests)' in large.report.notes[0]
    assert 9999 not in read_interactions(with_guests(9999), guests='9999').users


def test_guests_set_the_trend_get_no_list_and_stay_guests_in_updates(recdcl):
    Recommender('recent-pop', verbose=False).fit(with_guests(), out='shop')
    rec = Recommender.load('shop').set_params(verbose=False)
    lists = rec.recommend(k=2, exclude_known=False)
    assert sorted(set(lists['user'])) == list(range(1, 61))
    assert set(lists['item']) == {'hit', 'g0-1'}
    assert 'guest' not in recdcl('recommend', 'shop', '--all').out

    day = pd.DataFrame({'user': [0, 0, 5], 'item': 'hit', 'timestamp': END + DAY})
    rec.update(day).update(day)
    added = [(u['users'], u['events']) for u in rec.report_['updates']]
    assert added == [(2, 3), (0, 0)] and 0 not in rec.users_


def test_a_guests_order_is_the_same_in_any_file_and_named_guests_are_kept():
    rec = Recommender('pop', verbose=False).fit(with_guests())
    items = CUSTOMERS['item'].unique()[:25]
    order = pd.DataFrame({'user': 9999, 'item': items, 'timestamp': END + 3600})
    other = order[:1].assign(user=0, timestamp=END + 7200)
    rec.update(order, guests='9999').update(pd.concat([order, other]))
    added = [(u['users'], u['events'], u['repeated']) for u in rec.report_['updates']]
    assert added == [(1, 25, 0), (1, 1, 25)]
    assert not {0, 9999} & set(rec.users_)
