"""Columns whose values give them a role, whatever they are called."""

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import read_interactions

ROWS = np.arange(200)
PAIRS = pd.DataFrame({'user_id': ROWS // 5, 'item_id': 100 + ROWS % 37})
IS_AGAINST = ROWS % 10 == 0


@pytest.mark.parametrize(
    ('name', 'good', 'bad'),
    [
        ('status', 'paid', 'refunded'),
        ('Financial Status', 'partially_refunded', 'Fully refunded'),
        ('outcome', 'kept', 'Returned'),
        ('order_state', 'not returned', 'cancelled'),
        ('feedback_type', 'like', 'dislike'),
        ('reaction', 'thumbs_up', 'thumbs_down'),
        ('value', 1, -0.5),
        ('vote', 1, -1),
        ('score', 1, -1),
    ],
)
def test_rows_that_speak_against_their_pair_are_no_pairs(name, good, bad):
    table = read_interactions(PAIRS.assign(**{name: np.where(IS_AGAINST, bad, good)}))
    assert table.to_frame().values.tolist() == PAIRS[~IS_AGAINST].values.tolist()


@pytest.mark.parametrize(
    ('name', 'bought', 'returned'),
    [
        ('ShippedQty', 2, -2),
        ('xyz', 2, -2),
        ('amount', 9.5, -9.5),
        ('type', 'sale', 'return'),
    ],
)
def test_a_return_takes_its_purchase_back(name, bought, returned):
    rows = [
        PAIRS.assign(**{name: bought}),
        PAIRS[IS_AGAINST].assign(**{name: returned}),
    ]
    assert len(read_interactions(pd.concat(rows))) == 180


def test_a_status_takes_back_only_its_own_row():
    rows = [PAIRS.assign(status='paid'), PAIRS[IS_AGAINST].assign(status='refunded')]
    assert len(read_interactions(pd.concat(rows))) == 200


def test_other_signed_numbers_and_other_returns_change_nothing():
    log = PAIRS.assign(
        longitude=np.linspace(-3, 20, 200),
        celsius=ROWS % 30 - 4,
        discount=-IS_AGAINST.astype(int),
        shelf=np.where(IS_AGAINST, -1, ROWS % 4 + 1),
        customer_type=np.where(IS_AGAINST, 'return', 'new'),
    )
    assert len(read_interactions(log)) == 200


def test_the_first_refund_may_come_late_in_a_file_or_in_an_update(tmp_path):
    log = pd.concat([PAIRS] * 6 + [PAIRS[:1].assign(item_id=7)]).assign(status='paid')
    log.iloc[-1, -1] = 'refunded'
    log.to_csv(tmp_path / 'log.csv', index=False)
    assert 7 not in set(map(int, read_interactions(tmp_path / 'log.csv').items))
    rec = Recommender('pop', verbose=False).fit(PAIRS.assign(status='paid'))
    rec.update(pd.DataFrame({'user_id': [0], 'item_id': [130], 'status': ['refunded']}))
    assert 130 not in set(rec.recommend([0], k=40, exclude_known=False).item)


def test_searches_and_sorts_bring_no_items():
    kinds = ['search', 'clickout item', 'view item', 'change of sort order'] * 50
    words = {'search': 'Town 1', 'change of sort order': 'price only'}
    log = PAIRS.rename(columns={'item_id': 'reference'}).assign(action_type=kinds)
    log['reference'] = (
        log['action_type'].map(words).fillna(log['reference'].astype(str))
    )
    assert len(read_interactions(log, item_col='reference').items) == 37


def test_an_id_that_outlasts_the_users_is_taken_or_asked_about():
    log = PAIRS.assign(user_id=ROWS // 2, order_id=ROWS // 2)
    lasting = [f'K{n % 20}' for n in ROWS // 2]
    assert len(read_interactions(log.assign(member_no=lasting)).users) == 20
    for name in ('loyalty_ref', 'xyz'):
        with pytest.raises(InputError, match=f'--user-col {name}'):
            read_interactions(log.assign(**{name: lasting}))
    assert len(read_interactions(log.assign(store_id=lasting)).users) == 100


def test_reported_files(shared):
    folder = shared / 'reports'
    for name in ('like_and_dislike_kinds.csv', 'negative_values.csv'):
        assert len(read_interactions(folder / name)) == 3000
    mixed = read_interactions(folder / 'ids_mixed_with_text.csv', item_col='reference')
    assert len(mixed.items) == 80


def test_the_first_negative_amount_may_come_in_an_update():
    rec = Recommender('pop', verbose=False).fit(PAIRS.assign(amount=9.5))
    rec.update(PAIRS[:1].assign(amount=-9.5))
    assert 100 not in set(rec.recommend([0], k=40, exclude_known=False).item)
