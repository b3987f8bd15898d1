"""Predicting what comes next, from a log with times."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.experiments import compare, format_table
from pyg_recdcl.training import Callback
from tests.helpers import DAY, assert_same_weights, group_of, item_titles, shop_log

LOG = shop_log()
NOW = LOG['timestamp'].max()
CUTS = np.sort(LOG['timestamp'])[[round(share * len(LOG)) - 1 for share in (0.8, 0.9)]]


def fit(log=LOG, model='recdcl', options=None, **settings):
    if model.startswith('recdcl'):
        settings = {'embedding_dim': 8, 'epochs': 1} | settings
    return Recommender(model, verbose=False, **settings).fit(log, **options or {})


@pytest.fixture(scope='module')
def rec():
    return fit()


@pytest.fixture(scope='module')
def repeater():
    return fit(repeats=True)


def test_times_are_found_and_the_model_beats_the_simple_lists(rec):
    report = rec.report_
    assert report['data']['split']['method'] == 'time'
    assert report['data']['split']['train'] == (LOG['timestamp'] <= CUTS[0]).sum()
    ndcg = {name: s['test']['ndcg@20'] for name, s in report['baselines'].items()}
    assert report['test']['ndcg@20'] > 1.3 * ndcg['recent-pop'] > 1.3 * ndcg['pop']
    assert (
        fit(options={'time': False}, epochs=0).report_['data']['split']['method']
        == 'random'
    )


@pytest.mark.parametrize('repeats', [False, True])
def test_the_protocol_worked_by_hand(repeats):
    log = pd.concat([LOG, LOG[:9].assign(item='late', timestamp=NOW)])
    log = pd.concat([log, LOG[:1].assign(user='stranger', timestamp=NOW)])
    cut = np.sort(log['timestamp'])[round(0.9 * len(log)) - 1]
    past, future = (
        rows.groupby('user')['item'].agg(set)
        for _, rows in log.groupby(log['timestamp'] > cut)
    )
    recalls = []
    for user in future.index.intersection(past.index):
        if targets := future[user] - (set() if repeats else past[user]):
            recalls.append(len(targets - {'late'}) / len(targets))
    scores = fit(log, 'pop', repeats=repeats).evaluate(ks=[999])['test']
    assert scores['recall@999'] == pytest.approx(np.mean(recalls))
    assert scores['recall@999'] < 1


@pytest.mark.parametrize('cut', [0, 1])
def test_events_after_a_cut_change_nothing_before_it(rec, cut):
    later = LOG['timestamp'] > CUTS[cut]
    other = LOG.copy()
    other.loc[later, 'item'] = other['item'][later].to_numpy()[::-1] + np.where(
        np.arange(later.sum()) % 9, '', '-new'
    )
    if cut:
        changed = fit(other)
        assert_same_weights(changed.model_, rec.model_)
        assert changed.report_['settings'] == rec.report_['settings']
        assert changed.report_['valid'] == rec.report_['valid']
        assert changed.report_['test'] != rec.report_['test']
    else:  # Validation is after this cut, so only what a run learns can be compared.
        for folder, log in (('a', LOG), ('b', other)):
            fit(log, 'bpr-mf', {'out': folder}, epochs=1, split='time')
        a, b = (next(Path(f, 'checkpoint').glob('*.safetensors')).name for f in 'ab')
        assert a == b


def test_a_return_after_the_cut_does_not_undo_the_purchase_before_it():
    log = LOG.assign(quantity=1)
    returned = log[log['timestamp'] <= CUTS[0]][:50].assign(quantity=-9, timestamp=NOW)
    plain, both = fit(log, 'pop'), fit(pd.concat([log, returned]), 'pop')
    assert_same_weights(plain.model_, both.model_)
    assert both.known_items().merge(returned).empty
    assert both.recommend(k=999, exclude_known=False).merge(returned).empty


@pytest.mark.parametrize(
    'spell',
    [
        lambda t: t,
        lambda t: t * 1000,
        lambda t: pd.to_datetime(t, unit='s').dt.strftime('%Y%m%d').astype(int),
        lambda t: pd.to_datetime(t, unit='s').dt.strftime('%d %b %Y'),
        lambda t: (t - t.min()) / DAY / 7,
    ],
)
def test_neither_the_order_of_rows_nor_the_unit_of_times_matters(rec, spell):
    other = fit(
        LOG.assign(timestamp=spell(LOG['timestamp'])).sample(frac=1, random_state=0)
    )
    assert other.report_['test'] == rec.report_['test']
    pd.testing.assert_frame_equal(other.recommend(), rec.recommend(), check_exact=True)


@pytest.mark.parametrize('model', ['recdcl', 'recdcl-hybrid', 'ials'])
def test_what_is_served_knows_every_event_and_survives_saving(model):
    late = pd.DataFrame({'user': 'late', 'item': ['g2-8', 'g2-9'], 'timestamp': NOW})
    log = pd.concat([LOG, late])
    settings = {'embedding_dim': 8} if model == 'ials' else {}
    rec = fit(log, model, {'out': 'run'}, **settings)
    loaded = Recommender.load('run')
    pd.testing.assert_frame_equal(loaded.recommend(), rec.recommend())
    assert loaded.evaluate() == {part: rec.report_[part] for part in ('valid', 'test')}
    assert loaded.recommend(k=999).merge(log).empty
    top = loaded.recommend('late', k=1).iloc[0]
    assert top['item'].startswith('g2')
    assert loaded.explain('late', top['item'])['contribution'].sum() == pytest.approx(
        top['score'], rel=1e-4
    )


def test_an_update_moves_the_present(rec):
    rec.save('model')
    loaded = Recommender.load('model').set_params(verbose=False)
    buyers = [f'u{n}' for n in range(0, 120, 4)]
    loaded.update(
        pd.DataFrame({'user': buyers, 'item': 'hit', 'timestamp': NOW + 30 * DAY})
    )
    assert loaded.recommend('u200', k=1)['item'].tolist() == ['hit']
    loaded.update(pd.DataFrame({'user': ['u200'], 'item': 'hit', 'quantity': -1})).save(
        'model'
    )
    assert (
        'hit' not in Recommender.load('model').recommend('u200', k=999)['item'].tolist()
    )
    with pytest.raises(InputError, match='another unit'):
        loaded.update(pd.DataFrame({'user': ['u1'], 'item': 'hit', 'timestamp': 140}))


def test_repeats_are_recommended_explained_and_left_out_of_the_vectors(repeater):
    report = repeater.report_
    assert (
        report['test']['ndcg@20']
        > report['baselines']['own-purchases']['test']['ndcg@20']
    )
    assert 'staple-7' in repeater.recommend('u7', k=5)['item'].tolist()
    assert (
        'staple-7'
        not in repeater.recommend('u7', k=99, exclude_known=True)['item'].tolist()
    )
    reasons = repeater.explain('u7', 'staple-7')['reason'].tolist()
    assert {'bought staple-7', 'bought 5 times before'} < set(reasons)
    assert any(reason.endswith('customers came back for it') for reason in reasons)
    with pytest.warns(UserWarning, match='leave out .*repeats, the ranker, so'):
        repeater.export('out')


def test_the_vectors_of_recdcl_give_its_scores(rec):
    rec.export('out')
    users, items = (np.load(f'out/{role}_vectors.npy') for role in ('user', 'item'))
    lists = rec.recommend(k=3)
    products = (
        users[rec.users_.get_indexer(lists['user'])]
        * items[rec.items_.get_indexer(lists['item'])]
    )
    np.testing.assert_allclose(products.sum(1), lists['score'], rtol=1e-4, atol=1e-5)
    assert rec.recommend_from_items(['g1-7', 'g1-8'], k=1)['item'][0].startswith('g1')


def test_a_viewed_item_can_be_predicted_to_be_bought():
    views = LOG.assign(event='view', timestamp=LOG['timestamp'] - 9 * DAY)
    log = pd.concat(
        [LOG.assign(event='buy'), views, views[:1].assign(item='g0-0', user='u1')]
    )
    rec = fit(log, options={'event_weights': 'view=1,buy=5', 'target_event': 'buy'})
    lists = rec.recommend(k=999)
    assert lists.merge(LOG).empty
    assert 'g0-0' in lists['item'][lists['user'] == 'u1'].tolist()
    assert rec.report_['test']['ndcg@10'] > 0.7


def test_amounts_count_as_much_as_validation_says(frame):
    noise = frame.assign(item=np.random.default_rng(0).permutation(frame['item']))
    plays = pd.concat([frame.assign(plays=100), noise.assign(plays=1)])
    valid = frame[::6]
    plays = plays.merge(valid, how='left', indicator=True).query(
        '_merge == "left_only"'
    )
    weighted, bare = (
        fit(table, 'ials', {'valid': valid, 'out': out}, embedding_dim=4)
        for table, out in ((plays, 'run'), (plays[['user', 'item']], None))
    )
    assert weighted.report_['settings']['amount_power'] > 0
    assert weighted.report_['valid']['ndcg@20'] > bare.report_['valid']['ndcg@20']
    assert Recommender.load('run').evaluate()['valid'] == weighted.report_['valid']


def test_a_dislike_is_never_recommended():
    path = Path(__file__).parents[1] / 'shapes' / 'likes_and_dislikes.csv'
    fit(path, 'pop', {'min_rating': 1, 'out': 'run'})
    lists = Recommender.load('run').recommend(k=99, exclude_known=False)
    disliked = pd.read_csv(path, names=['user', 'item', 'rating'], header=0).query(
        'rating < 1'
    )
    assert len(lists) == 60 * 40 - len(disliked)
    assert lists.merge(disliked).empty


@pytest.mark.parametrize(
    ('column', 'note'),
    [
        ({'date': 'soon'}, 'is not a date'),
        ({'order_time': np.arange(360) % 7}, 'may be durations'),
        ({'timestamp': 1.7e9}, 'over a fifth of the events have the last one'),
    ],
)
def test_times_that_cannot_serve_are_left_out_with_a_note(frame, column, note):
    rec = fit(frame.assign(**column), 'ease')
    assert note in ' '.join(rec.report_['data']['notes'])
    pd.testing.assert_frame_equal(rec.recommend(), fit(frame, 'ease').recommend())


def test_given_periods_are_used_and_the_paper_keeps_its_split():
    train, test = (rows for _, rows in LOG.groupby(LOG['timestamp'] > CUTS[1]))
    assert 'trend' in fit(train, options={'test': test}).report_['parts']
    assert (
        fit(model='pop', preset='paper').report_['data']['split']['method'] == 'random'
    )
    lists = fit(split='none').recommend(k=1)
    assert (lists['item'].str[:2] == lists['user'].map(group_of)).mean() > 0.9


def test_the_last_split_goes_by_a_time_that_is_found():
    path = Path(__file__).parents[1] / 'shapes' / 'newest_first_with_timestamp.csv'
    rec = fit(path, 'pop', split='last')
    user, item = rec.split_[2]['rates'].edge_label_index.numpy()
    newest = pd.read_csv(path).groupby('user')['item'].first()
    assert newest[rec.users_[user]].tolist() == rec.items_[item].tolist()


def test_successive_cuts_are_runs_on_earlier_periods():
    table = compare(LOG, ['pop', 'recent-pop'], cuts=3, verbose=False)
    runs = table.attrs['runs']['recent-pop']
    sizes = [run['data']['split']['train'] / len(LOG) for run in runs]
    assert sizes == pytest.approx([0.6, 0.7, 0.8], abs=0.02)
    assert table['ndcg@20'][1] == pytest.approx(
        np.mean([run['test']['ndcg@20'] for run in runs])
    )
    assert runs[2]['test'] == fit(model='recent-pop').report_['test']
    assert '3 successive periods' in format_table(table)
    assert (
        compare(LOG, ['pop'], verbose=False).attrs['runs']['pop'][0]['data']['split'][
            'method'
        ]
        == 'random'
    )


def test_the_demo_has_seasons_and_goods_that_run_out(recdcl):
    result = recdcl(
        'train', 'demo', '--repeats', '--model', 'own-purchases', '--json'
    ).json
    scores = {name: s['test']['recall@20'] for name, s in result['baselines'].items()}
    assert min(scores['own-purchases'], scores['recent-pop']) > 1.1 * scores['pop']


def row(user, item, **columns):
    return pd.DataFrame([{'user': user, 'item': item, **columns}])


def is_offered(rec, user, item):
    return item in rec.recommend(user, k=999, exclude_known=False)['item'].tolist()


@pytest.mark.parametrize(
    ('columns', 'options', 'against'),
    [
        ({'liked': 1}, {}, {'liked': 0}),
        ({'stars': 5}, {'rating_col': 'stars'}, {'stars': 0}),
        ({'overall': 5}, {'min_rating': 4}, {'overall': 1}),
        ({'qty': 1}, {}, {'qty': -99}),
    ],
)
@pytest.mark.parametrize('time', [None, False])
def test_an_update_is_read_like_the_log_and_the_latest_opinion_counts(
    columns, options, against, time
):
    rec = fit(LOG.assign(**columns), 'pop', options | {'time': time})
    for item in ('staple-0', 'g1-1'):  # One that u0 has, and one that u0 has not.
        rec.update(row('u0', item, **against))
        assert rec.report_['updates'][-1]['interactions'] == 0
        assert not is_offered(rec, 'u0', item)
    again = {'qty': 100} if 'qty' in columns else columns
    assert is_offered(
        rec.update(row('u0', 'g1-1', timestamp=NOW + 1, **again)), 'u0', 'g1-1'
    )


def test_an_update_of_non_clicks_or_of_a_return_adds_nothing(frame):
    returned = pd.concat([row('u0', 'g1-1', qty=n) for n in (2, -2)])
    rec = fit(pd.concat([frame.assign(qty=1), returned]), 'pop')
    rec.update(returned).update(row('u0', 'g1-2', clicked=False))
    assert len(rec.known_items('u0')) == 6
    assert (is_offered(rec, 'u0', 'g1-1'), is_offered(rec, 'u0', 'g1-2')) == (
        False,
        True,
    )


@pytest.mark.parametrize('split', ['time', 'random', 'items'])
def test_a_disliked_item_that_only_the_table_has_is_not_recommended(split):
    log = pd.concat([LOG.assign(rating=5), row('u0', 'g0-13', rating=1, timestamp=NOW)])
    rec = fit(log, 'pop', {'items': item_titles(14), 'min_rating': 3}, split=split)
    assert (is_offered(rec, 'u0', 'g0-13'), is_offered(rec, 'u1', 'g0-13')) == (
        False,
        True,
    )


def test_a_return_in_a_given_test_file_is_known(frame):
    test = pd.concat([frame[::6].assign(qty=1), frame[1:2].assign(qty=-1)])
    rec = fit(frame[frame.index % 6 > 0].assign(qty=1), 'pop', {'test': test})
    assert not is_offered(rec, *frame.iloc[1])


@pytest.mark.parametrize(
    ('column', 'options'),
    [
        ({'qty': 0}, {}),
        ({'rating': -1.5}, {}),
        ({'units': np.inf}, {}),
        ({'label': np.arange(360) < 6}, {'feedback': False}),
    ],
)
def test_a_column_that_nobody_named_does_not_stop_training(frame, column, options):
    assert len(fit(frame.assign(**column), 'pop', options).known_items()) == 360


def test_a_model_that_knows_every_event_can_still_be_evaluated():
    past, future = (rows for _, rows in LOG.groupby(LOG['timestamp'] > CUTS[1]))
    tested, validated = (fit(past, 'pop', {part: future}) for part in ('test', 'valid'))
    assert tested.evaluate(future)['test'] == tested.report_['test']
    assert (
        validated.evaluate(ks=[20, 50])['valid']['ndcg@20']
        == tested.report_['test']['ndcg@20']
    )
    assert tested.update(row('u0', 'new')).evaluate()['test'] == tested.report_['test']


def test_an_interrupted_second_run_leaves_the_first_ones_model():
    class Interrupt(Callback):
        def on_step_end(self, trainer):
            if trainer.evaluator is None:
                trainer._request = 'interrupt'

    with pytest.raises(KeyboardInterrupt):
        fit(
            model='lightgcn',
            options={'out': 'run', 'callbacks': [Interrupt()]},
            epochs=1,
        )
    expected = fit(model='lightgcn', epochs=1, train_on_valid=False)
    assert Recommender.load('run').report_['test'] == expected.report_['test']
