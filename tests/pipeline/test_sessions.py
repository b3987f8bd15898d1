"""Logs whose users come once."""

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.experiments import replay
from pyg_recdcl.io import read_interactions
from pyg_recdcl.reporting import report

ITEMS, START = 60, 1_700_000_000


def walks(count=600, first=0, length=4):
    """Each session takes a few steps forward on a ring of items, from anywhere."""
    session = np.arange(first, first + count).repeat(length)
    step = np.tile(np.arange(length), count)
    start = np.random.default_rng(first).integers(ITEMS, size=count).repeat(length)
    item, time = (start + step) % ITEMS, START + 600 * session + 20 * step
    return pd.DataFrame({'user': session, 'item': item, 'timestamp': time})


def fit(source, model='sequential-rules', **options):
    return Recommender(model, verbose=False).fit(source, **options)


def next_items(rec, histories):
    lists = rec.recommend_from_items(dict(enumerate(histories)), k=1)
    return lists['item'].astype(int).tolist()


@pytest.fixture(scope='module')
def hybrid():
    options = {'embedding_dim': 8, 'epochs': 1, 'regularization': 10.0}
    return Recommender('recdcl-hybrid', verbose=False, **options).fit(walks())


def test_the_direction_of_a_chain_is_learned_from_plain_lists(hybrid):
    starts = range(0, 50, 5)
    assert next_items(hybrid, [[n] for n in starts]) == [n + 1 for n in starts]
    assert next_items(hybrid, [[n, n + 1] for n in starts]) == [n + 2 for n in starts]
    assert next_items(hybrid, [[10, 30], [30, 10]]) == [31, 11]


def test_an_earlier_session_gets_its_next_item_though_none_was_an_example(hybrid):
    last = walks().groupby('user')['item'].last()[::20]
    lists = hybrid.recommend(last.index, k=1)
    assert lists['item'].tolist() == ((last + 1) % ITEMS).tolist()


def test_successors_are_the_items_directly_after_the_last_one(hybrid):
    assert 'successors' in hybrid.report_['settings']['signals']
    options = {'signals': 'successors', 'split': 'none', 'verbose': False}
    lists = Recommender(**options).fit(walks()).recommend_from_items([30, 10], k=3)
    assert lists['item'][0] == 11
    assert lists['score'].tolist() == pytest.approx([0.3 * np.log(31), 0, 0])


def test_the_report_counts_each_next_click_of_the_later_sessions(hybrid):
    report = hybrid.report_
    assert report['stranger_queries'] == {'valid': 180, 'test': 180}
    assert not any('--no-time' in note for note in report['data']['notes'])
    rules, pop = (report['baselines'][n]['test'] for n in ('sequential-rules', 'pop'))
    assert report['test']['ndcg@10'] > 0.98
    assert rules['ndcg@10'] == 1 and pop['ndcg@10'] < 0.2
    assert hybrid.evaluate()['test'] == pytest.approx(report['test'])


def test_rows_of_new_sessions_are_scored_as_their_lists_are_served(hybrid):
    later = walks(20, first=600)
    later['item'] = (later['item'] * 7) % ITEMS  # These steps are hard to predict.
    later.loc[later.index % 8 == 2, 'item'] = later['item'].shift(2)  # Some repeat.
    histories, targets = {}, {}
    for _, items in later.groupby('user')['item']:
        for end, at in enumerate(items.index):
            if end and items[at] not in items.tolist()[:end]:
                histories[at], targets[at] = items.tolist()[:end], items[at]
    lists = hybrid.recommend_from_items(histories, k=50)
    ranks = lists['rank'][lists['item'] == lists['user'].map(targets)]
    ndcg = (1 / np.log2(1 + ranks)).sum() / len(targets)
    assert hybrid.evaluate(later, ks=50)['test']['ndcg@50'] == pytest.approx(ndcg)


def test_no_later_session_reaches_the_model_that_scores_it():
    log = walks()
    is_test = log['user'] >= 540
    log.loc[is_test, 'item'] = -log['item'] % ITEMS  # The test walks backward.
    assert fit(log).report_['test']['ndcg@10'] < 0.2


def test_only_known_users_count_where_many_come_back():
    log = walks()
    log['user'] = log['user'].where(log['user'] % 2 == 0, log['user'] % 100)
    report = fit(log, 'pop').report_
    new = log.drop_duplicates(['user', 'item']).query('index >= 2160 and user < 100')
    assert report['test_users'] == new['user'].nunique()
    assert 'stranger_queries' not in report


def test_a_test_file_of_new_sessions_is_scored_though_it_overlaps_in_time():
    test = walks(20, first=1000)
    test['timestamp'] -= 600 * 410
    report = fit(walks(), test=test).report_
    assert report['stranger_queries']['test'] == 60 and report['test']['ndcg@10'] == 1


@pytest.mark.parametrize('times', ['days', 'days, newest first', 'none'])
def test_the_rows_order_a_session_where_its_times_do_not(times):
    log = walks().rename(columns={'user': 'session_id'})
    log['timestamp'] = START + log['session_id'] // 30 * 86400
    log = log[::-1] if 'newest' in times else log
    rec = fit(log.drop(columns='timestamp') if times == 'none' else log)
    assert rec.report_['test']['ndcg@10'] == 1
    assert next_items(rec, [[10, 30], [30, 10]]) == [31, 11]
    if times == 'days':  # An export that overlaps adds nothing.
        assert rec.update(log.tail(40)).report_['updates'][-1]['events'] == 0


@pytest.mark.parametrize('missing', ['NA', '', '0'])
def test_a_session_stands_in_for_a_missing_user(tmp_path, missing):
    log = walks(30).rename(columns={'user': 'session_id'})
    log['user_id'] = np.where(log['session_id'] < 5, 'ann', missing)
    log.to_csv(path := tmp_path / 'clicks.csv', index=False)
    guests = [f'(guest) session {n}' for n in range(5, 30)]
    assert read_interactions(path).users.tolist() == ['ann', *guests]
    assert len(read_interactions(path, user_col='session_id').users) == 30


def test_each_row_of_a_held_out_file_of_steps_is_a_query(tmp_path):
    for part, first, count in [('train', 0, 300), ('test', 2000, 20)]:
        log = walks(count, first)
        earlier = log.groupby('user')['item'].transform(
            lambda items: items.map('{} '.format).cumsum().shift().str.strip()
        )
        rows = {
            'session_id:token': log.index + first,
            'item_id_list:token_seq': earlier,
            'item_id:token': log['item'],
        }
        path = tmp_path / f'shop.{part}.inter'
        pd.DataFrame(rows).dropna().to_csv(path, sep='\t', index=False)
    report = fit(tmp_path).report_
    assert report['test_users'] == report['stranger_queries']['test'] == 60
    assert report['valid']['ndcg@10'] == report['test']['ndcg@10'] == 1


def sessions(times):
    log = walks().rename(columns={'user': 'session_id'})
    if times == 'days':
        log['timestamp'] = START + log['session_id'] // 35 * 86400
    return log.drop(columns='timestamp') if times == 'none' else log


def test_no_cut_splits_the_sessions_of_a_date():
    facts = fit(sessions('days')).report_
    assert facts['stranger_queries'] == {'valid': 3 * 70, 'test': 3 * 40}
    assert facts['test_users'] == 3 * 40


@pytest.mark.parametrize('dates', [1, 2, 7])
def test_the_sessions_of_a_few_dates_stay_whole_and_in_order(dates):
    log = sessions('seconds')
    rec = fit(log.assign(timestamp=START + log['session_id'] * dates // 600 * 86400))
    assert rec.report_['stranger_queries'] == {'valid': 180, 'test': 180}
    assert rec.report_['test']['ndcg@10'] == 1


def test_a_horizon_is_tested_where_a_cut_falls_within_a_date():
    options = {'embedding_dim': 8, 'epochs': 0, 'horizon': '1d', 'verbose': False}
    rec = Recommender(**options).fit(sessions('seconds').assign(timestamp=START))
    assert rec.report_['horizon']['test']['users'] == 180


@pytest.mark.parametrize(('guests', 'is_ordered'), [(0.9, True), (0.1, False)])
def test_the_rows_order_dated_clicks_where_most_are_of_guests(guests, is_ordered):
    log = sessions('days')
    log['timestamp'] -= START % 86400
    log['user_id'] = log['session_id'].where(log['session_id'] % 10 >= 10 * guests)
    assert (fit(log).report_['test']['ndcg@10'] == 1) == is_ordered


def test_a_sessions_only_purchase_is_held_out_after_its_views():
    log = sessions('none').assign(event=['view', 'view', 'view', 'purchase'] * 600)
    kinds = {'event_weights': 'view=1,purchase=5', 'target_event': 'purchase'}
    split = fit(log, **kinds).report_['data']['split']
    assert (split['train'], split['test']) == (1800, 600)


def test_a_model_without_a_test_is_checked_on_new_sessions_too():
    log, options = sessions('seconds'), {'split': 'none', 'verbose': False}
    rec = Recommender('pop', **options).fit(log[:-100]).update(log[-100:])
    assert rec.report_['updates'][0]['check']['users'] == 75


def test_no_horizon_is_advised_that_is_finer_than_the_dates():
    options = {'embedding_dim': 8, 'epochs': 0, 'horizon': '1d', 'verbose': False}
    steps = report(Recommender(**options).fit(sessions('days'))).advice
    assert [step.title for step in steps] == [
        'Stay with the simple list',
        'Give an item table',
    ]


@pytest.mark.parametrize('times', ['seconds', 'days', 'none'])
def test_an_update_checks_the_next_clicks_of_new_sessions(times):
    log = sessions(times)
    (update,) = fit(log[:-100], 'pop').update(log[-100:]).report_['updates']
    assert update['check']['users'] == 75
    recall = update['check']['recall']
    assert recall['sequential-rules'] == 1 and recall['model'] < 0.6


@pytest.mark.parametrize(('times', 'horizon'), [('none', None), ('seconds', '5h')])
def test_no_verdict_passes_over_sequential_rules(times, horizon):
    options = {'embedding_dim': 8, 'epochs': 0, 'horizon': horizon, 'verbose': False}
    verdict = report(Recommender(**options).fit(sessions(times))).verdict
    assert 'cannot be told apart' in verdict and 'what usually comes next' in verdict


@pytest.mark.parametrize(('times', 'lists'), [('seconds', 180), ('days', 120)])
def test_a_replay_scores_new_sessions_also_for_the_model_left_alone(times, lists):
    log = sessions(times)
    log.loc[[4 * 590 + 1, 4 * 598 + 1], 'item'] = ITEMS  # This item comes late.
    table = replay(log, model='sequential-rules', retrain=False, verbose=False)
    assert table['users'].sum() == lists
    assert table['left alone'].iloc[0] == table['updated'].iloc[0] > 0.9
