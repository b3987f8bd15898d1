"""An update scores the lists on its events before it learns them."""

import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.pipeline.status import pooled
from tests.helpers import DAY, clustered_frame, news_log

NEWS = news_log()
END = NEWS['timestamp'].max()
QUICK = {'embedding_dim': 8, 'epochs': 0, 'regularization': 5.0, 'verbose': False}


def recall_from_outside(rec, past, events):
    had = set(zip(past['user'], past['item']))
    recalls = []
    for user, items in events.groupby('user')['item']:
        targets = {item for item in items if (user, item) not in had}
        if targets and user in rec.users_:
            found = targets & set(rec.recommend([user], k=20)['item'])
            recalls.append(len(found) / len(targets))
    return len(recalls), sum(recalls) / len(recalls)


@pytest.mark.parametrize('model', ['recdcl', 'recdcl-hybrid', 'ials'])
def test_the_check_is_the_recall_of_the_lists_that_were_served(model):
    is_new = NEWS['timestamp'] > END - DAY
    past, events = NEWS[~is_new], NEWS[is_new].copy()
    events.iloc[0, 0] = 'a stranger'
    rec = Recommender(model, **QUICK).fit(past)
    users, recall = recall_from_outside(rec, past, events)
    check = rec.update(events).report_['updates'][-1]['check']
    assert check['users'] == users
    assert check['recall']['model'] == pytest.approx(recall, abs=1e-4)
    assert check['recall'].keys() == {'model', 'pop', 'recent-pop'}


def test_pairs_without_times_are_checked_beside_best_sellers():
    frame = clustered_frame(120)
    events = frame.groupby('user').tail(1)
    past = frame.drop(events.index)
    rec = Recommender('pop', split='none', verbose=False).fit(past)
    check = rec.update(events).report_['updates'][-1]['check']
    assert check['recall'].keys() == {'model', 'pop'}
    assert check['recall']['model'] == check['recall']['pop'] > 0


def test_a_simple_list_finds_the_half_life_that_suits_daily_updates():
    rec = Recommender('pop', verbose=False).fit(
        NEWS[NEWS['timestamp'] <= END - 8 * DAY]
    )
    for days_left in range(7, -1, -1):
        end = END - days_left * DAY
        rec.update(NEWS[NEWS['timestamp'].between(end - DAY, end, 'right')])
    standing = rec._fitted.update_state.standings['recent-pop']
    assert standing[1] < max(standing)  # A ninth of the log is too slow for news.
    recall = pooled([update['check'] for update in rec.report_['updates']])['recall']
    assert recall['recent-pop'] > 0.4 > 0.1 > recall['model']


def test_checks_are_pooled_by_their_users():
    checks = [
        {'users': 1, 'recall': {'model': 1}},
        {'users': 3, 'recall': {'model': 0}},
    ]
    assert pooled(checks) == {'users': 4, 'recall': {'model': 0.25}}
