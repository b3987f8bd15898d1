import copy

import numpy as np
import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.models.registry import get_spec
from pyg_recdcl.settings import BUILT_IN_MODELS
from tests.helpers import DAY, assert_same_weights, clustered_frame, item_titles

ODDS = 1 / np.arange(2, 18)
START = 1_700_006_400
# The other models keep nothing that could build up, so three updates tell as much.
UPDATES = {'recdcl': 100, 'graph-filter': 20, 'recdcl-hybrid': 20, 'ials': 20}


def planted_log(num_users=200, seed=0):
    """For 200 days, users buy within their group, and its first items most often. A
    fifth of the users come only in the second half."""
    rng = np.random.default_rng(seed)
    rows = [
        (f'u{user}', f'g{user % 4}-{item}', rng.integers(100 * (user % 5 == 0), 200))
        for user in range(num_users)
        for item in rng.choice(16, 8, replace=False, p=ODDS / ODDS.sum())
    ]
    log = pd.DataFrame(rows, columns=['user', 'item', 'day']).sort_values('day')
    return log.assign(timestamp=START + DAY * log['day'])


LOG = planted_log()
DAYS = LOG.pop('day')


def worth(rec):
    """The mean planted odds of the listed items."""
    lists = rec.recommend(LOG['user'].unique().tolist(), k=5)
    group, item = (lists['item'].str[at].astype(int) for at in (1, slice(3, None)))
    return np.mean(ODDS[item] * (lists['user'].str[1:].astype(int) % 4 == group))


def events(rows, day=0, **columns):
    frame = pd.DataFrame(rows, columns=['user', 'item'])
    return frame.assign(timestamp=START + DAY * day, **columns)


def full_solves(rec):
    return [update['is_full'] for update in rec.report_['updates']]


@pytest.mark.parametrize('model', BUILT_IN_MODELS)
def test_many_updates_end_where_one_full_solve_does(model):
    has_vectors = 'embedding_dim' in get_spec(model, 'fast', or_other=True).arguments()
    settings = {'embedding_dim': 8, 'epochs': 2} if has_vectors else {}
    if model in ('recdcl', 'recdcl-hybrid'):
        settings['half_life'] = 100 * DAY
    daily = Recommender(model, **settings, verbose=False).fit(LOG[DAYS < 100])
    at_once = copy.copy(daily).update(LOG[DAYS >= 100], full=True)
    periods = (DAYS - 100) * UPDATES.get(model, 3) // 100
    for _, period in LOG[DAYS >= 100].groupby(periods):
        daily.update(period)
    assert worth(daily) == pytest.approx(worth(at_once), rel=0.02)
    # The log grows 2.5 times, and a full solve waits for a tenth of it.
    assert sum(full_solves(daily)) <= 9
    sizes = [
        [t.shape for t in r.model_.state_dict().values()] for r in (daily, at_once)
    ]
    assert sizes[0] == sizes[1]


def test_a_tenth_of_the_events_brings_a_full_solve():
    rec = Recommender('graph-filter', split='none', verbose=False)
    rec.fit(clustered_frame(60))  # These are 360 events, and each update has 15.
    for day in range(6):
        rows = [(f'new-{day}-{n}', 'g0-0') for n in range(15)]
        rec.update(pd.DataFrame(rows, columns=['user', 'item']))
    assert full_solves(rec) == [False, False, True] * 2


def test_a_half_life_brings_a_full_solve():
    rec = Recommender('recdcl', half_life=10 * DAY, embedding_dim=8, verbose=False).fit(
        LOG
    )
    for day in (203, 207, 211, 215, 222):
        rec.update(events([(f'new-{day}', 'g0-0')], day))
    assert full_solves(rec) == [False, False, True, False, True]


def test_the_same_catalogue_again_solves_nothing():
    rec = Recommender('recdcl', embedding_dim=8, verbose=False)
    rec.fit(clustered_frame(), items=item_titles())
    again = copy.copy(rec).update(items=item_titles())
    assert_same_weights(again.model_, rec._fitted.model)
    assert full_solves(again) == [False]


@pytest.mark.parametrize('model', ['recdcl', 'ials'])
def test_a_user_who_returns_a_whole_group_is_solved_again(model):
    first, second = (
        [('ann', f'g{g}-{n}') for n in range(m)] for g, m in ((0, 6), (1, 2))
    )
    log = pd.concat([LOG, events(first + second, 150)]).assign(quantity=1)
    rec = Recommender(model, embedding_dim=8, verbose=False).fit(log)
    assert set(rec.recommend('ann', k=1)['item'].str[:2]) == {'g0'}
    rec.update(events(first, 200, quantity=-1))
    assert full_solves(rec) == [False]
    assert set(rec.recommend('ann', k=3)['item'].str[:2]) == {'g1'}


def test_untrained_rows_follow_all_their_events_and_trained_ones_stay():
    rec = Recommender('bpr-mf', embedding_dim=8, epochs=1, verbose=False).fit(LOG)
    days = [events([('ann', f'g1-{n}')], 200 + n) for n in range(3)]
    at_once, daily = copy.copy(rec).update(pd.concat(days)), copy.copy(rec)
    for day in days:
        daily.update(day)
    weights = [r._fitted.model.encoder.weight for r in (rec, daily, at_once)]
    assert torch.equal(weights[1][:200], weights[0][:200])
    assert torch.cosine_similarity(weights[1][200], weights[2][200], dim=0) > 0.999
