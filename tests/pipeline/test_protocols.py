"""What is held out, and that every way of scoring it agrees."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl._pairs import TEST, VALID
from pyg_recdcl.data.edges import RATES
from pyg_recdcl.errors import InputError
from pyg_recdcl.experiments import compare
from pyg_recdcl.pipeline.fit.plan import make_plan
from pyg_recdcl.pipeline.inputs.sources import load_source
from tests.helpers import DAY, shop_log

LOG = shop_log()
NOW = LOG['timestamp'].max()
CUTS = np.sort(LOG['timestamp'])[[round(share * len(LOG)) - 1 for share in (0.8, 0.9)]]
BASKETS = {
    'ann': [['a', 'b'], ['c'], ['a', 'd'], ['b', 'e', 'new']],
    'bob': [['e', 'd'], ['a']],
    'eve': [['c']],
}
VISITS = pd.DataFrame(
    [
        (user, item, 1.7e9 + (3**number + len(baskets)) * DAY)
        for user, baskets in BASKETS.items()
        for number, basket in enumerate(baskets)
        for item in basket
    ],
    columns=['user', 'item', 'timestamp'],
)


def fit(log, model='pop', options=None, **settings):
    return Recommender(model, verbose=False, **settings).fit(log, **options or {})


def split(source, method, repeats=None):
    loaded = load_source(source, split=method, repeats=repeats)
    return make_plan(loaded, {'model': 'pop', 'split': method, 'repeats': repeats}).data


def named(data, pairs, *columns):
    ids = data.users.ids[pairs[0].numpy()], data.items.ids[pairs[1].numpy()]
    return sorted(zip(*ids, *(column.tolist() for column in columns)))


def steps_of(data, user):
    log = data.graph().event_log
    events = named(data, log.pairs, log.time)
    return sorted((step, item) for owner, item, step in events if owner == user)


@pytest.mark.parametrize('form', ['times', 'lists'])
@pytest.mark.parametrize('repeats', [False, True])
def test_the_last_visits_are_held_out(form, repeats):
    Path('baskets.json').write_text(json.dumps(BASKETS))
    data = split(VISITS[::-1] if form == 'times' else 'baskets.json', 'last', repeats)
    past, tested = data.as_of(VALID), data.as_of(TEST)
    valid, test = past.graph(VALID)[RATES], tested.graph(TEST)[RATES]
    assert named(past, valid.edge_label_index) == [('ann', 'a')] * repeats + [
        ('ann', 'd')
    ]
    assert named(tested, test.edge_label_index) == [('ann', 'b')] * repeats + [
        ('ann', 'e'),
        ('bob', 'a'),
    ]
    assert tested.users.ids[test.unrankable_targets.numpy()].tolist() == ['ann']
    assert steps_of(past, 'ann') == [(-1, 'a'), (-1, 'b'), (0, 'c')]
    assert steps_of(tested, 'bob') == [(0, 'd'), (0, 'e')]
    edges = named(tested, test.edge_index, test.time, test.last_time, test['count'])
    assert edges[:2] == [('ann', 'a', -2, 0, 2), ('ann', 'b', -2, -2, 1)]


def test_without_times_each_row_is_a_visit_and_updates_follow():
    rows = VISITS[['user', 'item']]
    fit(rows, split='last', repeats=True).save('model')
    rec = Recommender.load('model')
    assert rec.evaluate()['test'] == rec.report_['test']
    rec.update(pd.DataFrame({'user': ['bob', 'bob'], 'item': ['e', 'b']})).save('model')
    data = Recommender.load('model')._fitted.data
    assert steps_of(data, 'bob') == list(zip(range(-4, 1), 'edaeb'))
    assert steps_of(data, 'ann') == list(zip(range(-7, 1), [*'abcadbe', 'new']))


def test_new_baskets_follow_the_known_ones():
    Path('baskets.json').write_text(json.dumps(BASKETS))
    Path('more.json').write_text(json.dumps({'bob': [['b', 'c']], 'eve': [['a']]}))
    data = fit('baskets.json', split='last').update('more.json')._fitted.data
    assert steps_of(data, 'bob') == [
        (-2, 'd'),
        (-2, 'e'),
        (-1, 'a'),
        (0, 'b'),
        (0, 'c'),
    ]


def test_a_return_is_no_visit():
    back = pd.DataFrame([('ann', 'b', VISITS['timestamp'][0] + 1, -1)])
    back.columns = [*VISITS, 'quantity']
    past = split(pd.concat([VISITS.assign(quantity=1), back]), 'last').as_of(VALID)
    assert steps_of(past, 'ann') == [(-1, 'a'), (0, 'c')]


def test_several_cuts_are_refused_for_the_last_split():
    with pytest.raises(InputError, match='--cuts'):
        compare(VISITS, ['pop'], split='last', cuts=2)


def visits_from_the_end(log):
    return log.groupby('user')['timestamp'].rank(method='dense', ascending=False)


@pytest.mark.parametrize('method', ['time', 'last'])
@pytest.mark.parametrize('part', [VALID, TEST])
def test_events_after_a_cut_change_no_graph_before_it(method, part):
    log = LOG[LOG.groupby('user')['timestamp'].transform('nunique') > 2]
    if method == 'time':
        log, is_later = LOG, LOG['timestamp'] > CUTS[part - 1]
    else:
        is_later = visits_from_the_end(log) <= 3 - part
    other = log.copy()
    suffix = np.where(np.arange(is_later.sum()) % 5, '', '-new')
    other.loc[is_later, 'item'] = log['item'][is_later].to_numpy()[::-1] + suffix
    other.loc[is_later, 'timestamp'] += 40 * DAY
    first, second = (split(rows, method, True).as_of(part) for rows in (log, other))
    assert first.users.ids.equals(second.users.ids)
    assert first.items.ids.equals(second.items.ids)
    assert not first.pairs_of(part).equal(second.pairs_of(part))
    one, two = first.graph(), second.graph()
    assert len(one.event_log.time) == (~is_later).sum()
    torch.testing.assert_close(dict(one[RATES]), dict(two[RATES]), rtol=0, atol=0)
    torch.testing.assert_close(vars(one.event_log), vars(two.event_log), rtol=0, atol=0)


@pytest.mark.parametrize('method', ['time', 'last'])
@pytest.mark.parametrize('repeats', [False, True])
def test_the_test_rows_score_as_in_the_report(method, repeats):
    late = LOG.drop_duplicates('user')[:9].assign(item='late', timestamp=NOW + 1)
    log = pd.concat([LOG, late], ignore_index=True)
    if method == 'time':
        cut = np.sort(log['timestamp'])[round(0.9 * len(log)) - 1]
        rows = log[log['timestamp'] > cut]
    else:
        rows = log[visits_from_the_end(log) == 1]
    rec = fit(log, split=method, repeats=repeats)
    for given in (rows, rows[['user', 'item']]):
        assert rec.evaluate(given)['test'] == pytest.approx(rec.report_['test'])


def test_future_repeats_are_scored_by_the_present_model_until_it_learns_them():
    rec = fit(LOG, 'own-purchases', repeats=True)
    future = LOG[LOG['timestamp'] > CUTS[1]].assign(timestamp=NOW + DAY)
    lists = rec.recommend(k=3).groupby('user')['item'].agg(set)
    wanted = future.groupby('user')['item'].agg(set)
    recall = np.mean(
        [len(lists[u] & items) / len(items) for u, items in wanted.items()]
    )
    assert rec.evaluate(future, ks=3)['test']['recall@3'] == pytest.approx(recall)
    with pytest.raises(InputError, match='an event that the model has learned'):
        rec.update(future).evaluate(future)


def test_learned_pairs_without_times_are_refused():
    rec = fit(LOG, repeats=True)
    with pytest.raises(InputError, match='has learned nearly all'):
        rec.evaluate(LOG[['user', 'item']][LOG['timestamp'] <= CUTS[0]])


def one_purchase_each():
    items = ['old'] * 200 + ['other'] * 40 + ['now'] * 60
    times = 1.7e9 + np.arange(300) * DAY
    return pd.DataFrame({'user': range(300), 'item': items, 'timestamp': times})


def test_strangers_get_what_sells_now_though_nobody_came_back():
    rec = fit(one_purchase_each(), 'recent-pop')
    assert 'rules of thumb' in ' '.join(rec.report_['data']['notes'])
    assert rec.report_['valid'] is rec.report_['test'] is None
    assert rec.recommend('stranger', k=1, on_unknown='popular')['item'][0] == 'now'
