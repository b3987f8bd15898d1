"""Item features and items without interactions."""

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.experiments import compare
from tests.helpers import (
    assert_same_weights,
    clustered_frame,
    group_of,
    item_titles,
    shop_log,
)

MODELS = ['recdcl', 'recdcl-hybrid']
# So sparse that who has what says little about the groups.
SPARSE = clustered_frame(num_users=200, group_size=150, bought=4)
GROUPS = item_titles(150)['item'].str[1].astype(int)
TABLES = {
    'categories': pd.DataFrame({'category': np.array(list('pqrs'))[GROUPS]}),
    'chinese': pd.DataFrame(
        {'title': np.array(['上等绿茶', '公路单车', '羊毛袜子', '油画颜料'])[GROUPS]}
    ).assign(title=lambda t: t['title'] + [chr(0x4E00 + 7 * n) for n in range(600)]),
    'vectors': pd.DataFrame(
        {
            'embedding': list(
                np.eye(4)[GROUPS] + np.random.default_rng(0).normal(0, 0.1, (600, 4))
            )
        }
    ),
}


def fit(log, model='recdcl', settings=None, **options):
    settings = {'embedding_dim': 16, 'epochs': 3, 'verbose': False} | (settings or {})
    return Recommender(model, **settings).fit(log, **options)


def share_in_own_group(lists):
    return (lists['item'].str[:2] == lists['user'].map(group_of)).mean()


@pytest.fixture(scope='module')
def without_features():
    return share_in_own_group(fit(SPARSE).recommend(k=50))


@pytest.mark.parametrize('model', MODELS)
@pytest.mark.parametrize('kind', TABLES)
def test_each_kind_of_feature_helps(without_features, kind, model):
    items = TABLES[kind].assign(item=item_titles(150)['item'])
    lists = fit(SPARSE, model, items=items).recommend(k=50)
    assert share_in_own_group(lists) > 0.95 > without_features + 0.1


def test_useless_features_do_no_harm():
    log, items = clustered_frame(200, group_size=30), item_titles(30)
    items['title'] = np.random.default_rng(0).permutation(items['title'])
    plain, shuffled = (
        fit(log, items=table).report_['test']['recall@20'] for table in (None, items)
    )
    assert shuffled > plain - 0.05


@pytest.mark.parametrize('model', MODELS)
def test_an_item_with_only_a_title_is_recommended_without_training(frame, model):
    rec = fit(frame, model, items=item_titles(), out='run')
    rec = Recommender.load('run').set_params(verbose=False)
    rec.update(items=pd.DataFrame({'item': ['g1-new'], 'title': ['Road bike']})).save(
        'run'
    )
    rec = Recommender.load('run')
    lists = rec.recommend(k=5)
    # Other groups have only four items left, so anything may come fifth for them.
    listed = lists[lists['item'] == 'g1-new'].nlargest(15, 'score')
    assert set(listed['user']) == {f'u{n}' for n in range(1, 60, 4)}
    assert set(listed['title']) == {'Road bike'}
    assert set(rec.similar_items('g1-new', k=5)['item'].str[:2]) == {'g1'}
    parts, score = (
        rec.explain('u1', 'g1-new'),
        lists.set_index(['user', 'item'])['score'],
    )
    assert parts['contribution'].sum() == pytest.approx(score['u1', 'g1-new'], rel=1e-4)
    assert parts['reason'][0].startswith('bought road bike')


def test_the_default_with_features_is_one_inner_product_and_reports_its_signals(frame):
    rec = fit(frame, items=item_titles(12))
    rec.export('out')
    scores = np.load('out/item_vectors.npy') @ np.load('out/user_vectors.npy')[0]
    lists = rec.recommend('u0', k=99, exclude_known=False)
    np.testing.assert_allclose(
        scores[rec.items_.get_indexer(lists['item'])], lists['score'], atol=1e-4
    )
    assert len(lists) == 48
    signals = rec.report_['parts']
    assert ','.join(signals) == (
        'ials,projection,propagation,popularity,low-rank-text,encoder'
    )
    assert all(s['kept'] == any(s['weights'].values()) for s in signals.values())
    assert 'have no interactions' in ' '.join(rec.report_['data']['notes'])


def test_held_out_items_are_ranked_among_themselves():
    log, items = clustered_frame(200, group_size=60), item_titles(60)
    rec = fit(log, settings={'split': 'items'}, items=items, out='run')
    train, _, test = (graph['rates'].edge_label_index[1] for graph in rec.split_)
    assert not set(train.tolist()) & set(test.tolist())
    assert len(test.unique()) == len(set(log['item'])) // 10
    assert rec.report_['test']['recall@10'] > 0.95
    assert list(rec.report_['test_by_items']) == ['cold']
    assert Recommender.load('run').evaluate()['test'] == rec.report_['test']
    with pytest.raises(InputError, match='needs their features'):
        fit(log, settings={'split': 'items'})


def test_recall_is_told_for_cold_rare_and_popular_items_apart():
    train = pd.DataFrame([(u, i) for i in range(30) for u in range(1, 2 + i)])
    test = pd.DataFrame([(0, 29), (0, 15), (0, 1), (0, 'new')])
    train.loc[len(train)] = 0, 0
    items = pd.DataFrame({'item': [*range(30), 'new'], 'title': 'thing'})
    rec = Recommender('pop', verbose=False).fit(
        train, valid=pd.DataFrame([(1, 'new')]), test=test, items=items
    )
    assert rec.report_['test_by_items'] == {
        'cold': {'pairs': 1, 'recall@20': 0},
        'rare': {'pairs': 2, 'recall@20': 0.5},
        'popular': {'pairs': 1, 'recall@20': 1},
    }


def test_with_times_the_table_does_not_let_the_future_in():
    log, items = shop_log(), item_titles(14)
    late = log['timestamp'] > log['timestamp'].quantile(0.93)
    other = log.assign(item=log['item'].mask(late, 'g1-13')).sample(
        frac=1, random_state=0
    )
    one, two = fit(log, items=items), fit(other, items=items[::-1])
    assert_same_weights(one.model_, two.model_)


def test_the_commands_take_features_from_a_table_or_from_the_log(recdcl, frame):
    titles = item_titles()
    frame.merge(titles).to_csv('log.csv', index=False)
    titles.to_csv('items.csv', index=False)
    small = ['--embedding-dim', 8, '--epochs', 1]
    for out, flags in {
        'a': ['--items', 'items.csv'],
        'b': ['--item-features', 'title'],
    }.items():
        result = recdcl('train', 'log.csv', *flags, *small, '--out', out)
        assert 'What each signal adds' in result.out
        (row,) = recdcl('recommend', out, '--user', 'u0', '-k', 1, '--json').json[
            'recommendations'
        ]
        assert row['title'].startswith('green tea')
    item_titles(11).to_csv('more.csv', index=False)
    assert recdcl('update', 'a', '--items', 'more.csv', '--json').json['items'] == 4
    pd.DataFrame({'user': ['u0'], 'item': 'x', 'title': 'Green tea'}).to_csv('new.csv')
    assert recdcl('update', 'b', 'new.csv').code == 0
    assert 'Green tea' in Recommender.load('b').known_items('u0')['title'].tolist()
    assert recdcl('update', 'a').code == 2


def test_what_does_not_fit_is_refused(frame):
    with pytest.raises(InputError, match='matches 0 of the 40'):
        fit(frame, items=item_titles().assign(item=lambda t: 'x' + t['item']))


def test_signals_and_objectives_can_be_compared(frame):
    models = {
        'whole': {},
        'paper': {'objective': 'recdcl'},
        'without': {'signals': 'ials,text'},
    }
    table = compare(
        frame, models, items=item_titles(), embedding_dim=8, epochs=1, verbose=False
    )
    history = {
        label: runs[0]['history'][-1] for label, runs in table.attrs['runs'].items()
    }
    assert [{'uibt', 'softmax'} & set(record) for record in history.values()] == [
        {'softmax'},
        {'uibt'},
        set(),
    ]
