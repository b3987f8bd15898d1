"""Item tables and user tables tell a tested model nothing from after its cut."""

from pathlib import Path

import numpy as np
import pandas as pd
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.experiments import replay

DAY, START = 86_400, 1_700_000_000
WORDS = np.array(['green tea', 'road bike', 'wool sock', 'oil paint'])


def shop():
    """An event a day. The last cut follows day 359."""
    rng = np.random.default_rng(0)
    user = rng.integers(30, size=400)
    item = user % 4 + 4 * rng.integers(12, size=400)
    return pd.DataFrame(
        {
            'user': [f'u{n}' for n in user],
            'item': [f'i{n}' for n in item],
            'timestamp': START + DAY * np.arange(400),
            'title': WORDS[item % 4],
            'country': WORDS[user % 4],
        }
    )


LOG = shop()
EVENTS = LOG[['user', 'item', 'timestamp']]


def long(role, numbers, name, values, day):
    return pd.DataFrame(
        {
            role: [f'{role[0]}{n}' for n in numbers],
            'property': name,
            'value': values,
            'timestamp': START + DAY * day,
        }
    )


def fitted(log, signals='text,segments', **tables):
    rec = Recommender('recdcl', embedding_dim=8, signals=signals, verbose=False)
    return rec.fit(log, **tables)


def lists_in_test(rec):
    return Evaluator(rec.split_[2]).top_items(rec.model_)


def assert_tested_alike(one, other):
    assert one.report_['test'] == other.report_['test']
    assert torch.equal(lists_in_test(one), lists_in_test(other))


def listed(rec, where):
    lists = rec.recommend('u0', k=99, exclude_known=False, where=where)
    return set(lists['item'])


def test_rows_after_the_cut_reach_only_what_is_served():
    n, u = np.arange(48), np.arange(30)
    items = long('item', n, 'brand', WORDS[n % 4], 0)
    items = pd.concat([items, long('item', [5, 60], 'brand', 'road bike', 340)])
    users = long('user', u, 'country', WORDS[u % 4], 0)
    users = pd.concat([users, long('user', u, 'tier', WORDS[u % 2], 0)])
    items = pd.concat([items, long('item', n, 'colour', WORDS[n % 3], 0)])
    later_items = [
        long('item', n[:24], 'brand', 'hit', 370),
        long('item', [70, 71], 'brand', 'hit', 380),
        long('item', n[:9], 'badge', 'top', 390),
    ]
    rec = fitted(
        EVENTS,
        items=pd.concat([items, *later_items]),
        users=pd.concat([users, long('user', u[:15], 'country', 'Peru', 370)]),
    )
    before = fitted(EVENTS, items=items, users=users)
    assert_tested_alike(rec, before)
    rec.save('run')
    for each in (rec, Recommender.load('run').set_params(verbose=False)):
        assert each.report_['test'] == before.report_['test']
        assert listed(each, 'brand=hit') == {f'i{i}' for i in [*range(24), 70, 71]}
        assert len(listed(each, 'badge=top')) == 9
    rec.forget(['u17']).save('run', overwrite=True)
    assert '"u17"' not in Path('run/model.json').read_text()


def test_a_table_that_is_dated_after_the_log_serves_filters():
    table = pd.concat([long('item', range(48), p, 'yes', 500) for p in ('new', 'hot')])
    rec = Recommender('pop', verbose=False).fit(EVENTS, items=table)
    assert 'no usable value before' in ' '.join(rec.report_['data']['notes'])
    assert len(listed(rec, 'hot=true')) == 48


def test_cells_of_the_log_after_the_cut_change_no_tested_list():
    log = LOG.assign(title=LOG['title'].mask(LOG['item'] < 'i3', ''))
    late = log[360:].assign(title='a hit', country='Peru')
    one, other = (
        fitted(
            pd.concat([log[:360], end]), item_features='title', user_features='country'
        )
        for end in (log[360:], late)
    )
    assert_tested_alike(one, other)


def test_held_out_rows_of_a_log_without_times_describe_nothing():
    log = LOG.drop(columns='timestamp').drop_duplicates(['user', 'item'])
    is_first = ~log.duplicated('item') | ~log.duplicated('user')
    log = log.assign(**{n: log[n].where(is_first, '') for n in ('title', 'country')})
    columns = {'item_features': 'title', 'user_features': 'country'}
    rec = fitted(log, **columns)
    user, item = rec.split_[2]['user', 'item'].edge_label_index.numpy()
    tested = set(zip(rec.users_[user], rec.items_[item]))
    is_test = np.array([pair in tested for pair in zip(log['user'], log['item'])])
    log.loc[is_test, ['title', 'country']] = 'a hit'
    assert_tested_alike(fitted(log, **columns), rec)


def test_an_older_value_never_replaces_a_newer_one():
    def stock(value, day):
        rows = [long('item', range(48), name, value, day) for name in ('ready', 'new')]
        return pd.concat(rows)

    rec = Recommender('pop', verbose=False).fit(EVENTS, items=stock('yes', 0))
    rec.update(items=stock('no', 420)).save('run')
    rec = Recommender.load('run').set_params(verbose=False)
    assert not listed(rec.update(items=stock('yes', 410)), 'ready=true')
    assert len(listed(rec.update(items=stock('yes', 430)), 'ready=true')) == 48
    rec.update(items=pd.DataFrame({'item': ['i3'], 'ready': 'no'}))
    assert listed(rec.update(items=stock('yes', 430)), 'ready=false') == {'i3'}


def test_an_old_export_of_the_log_brings_back_no_old_value():
    rec = Recommender('pop', verbose=False).fit(
        LOG, item_features='country', user_features='title'
    )
    rec.update(LOG[:1].assign(timestamp=START + 401 * DAY, country='Peru', title='new'))
    assert listed(rec.update(LOG[:200]), 'country=Peru') == {LOG['item'][0]}
    profile = rec._fitted.data.user_features.profile(LOG['user'][0])
    assert profile == {'title': ['new']}


def test_a_later_log_without_times_still_brings_its_values():
    rec = Recommender('pop', verbose=False).fit(LOG, item_features='country')
    rec.update(LOG[:1].drop(columns='timestamp').assign(country='Peru'), time=False)
    assert listed(rec, 'country=Peru') == {LOG['item'][0]}
    renamed = LOG[:1].assign(timestamp=START + 401 * DAY, country='Chad')
    rec.update(renamed.rename(columns={'timestamp': 'date'}))
    assert listed(rec, 'country=Chad') == {LOG['item'][0]}


def test_a_replay_learns_nothing_from_after_its_periods():
    n = np.arange(48)
    items = pd.concat([long('item', n, p, WORDS[n % 4], 0) for p in ('brand', 'line')])
    later = long('item', n, 'brand', WORDS[n // 12], 500)
    one, other = (
        replay(
            EVENTS,
            '20d',
            items=table,
            embedding_dim=8,
            epochs=0,
            signals='text',
            verbose=False,
        )
        for table in (items, pd.concat([items, later]))
    )
    pd.testing.assert_frame_equal(one, other)
