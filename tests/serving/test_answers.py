import faiss
import numpy as np
import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from tests.helpers import SMALL, group_of


def test_lists_hold_the_unseen_items_of_the_users_group(rec, frame):
    lists = rec.recommend(k=4)
    assert lists['rank'].tolist() == [1, 2, 3, 4] * 60
    assert lists.merge(frame).empty
    assert (lists['item'].str[:2] == lists['user'].map(group_of)).all()
    assert (lists.groupby('user')['score'].diff().dropna() <= 0).all()
    assert rec.recommend(['u9', 'u2'], k=1)['user'].tolist() == ['u9', 'u2']
    assert len(rec.recommend('u9', k=10, exclude_known=False).merge(frame)) == 6
    assert list(rec.recommend([])) == ['user', 'item', 'score', 'rank']


def test_allow_and_deny_lists_and_short_lists(rec, frame):
    owned = frame['item'][frame['user'] == 'u0'].tolist()
    lists = rec.recommend(
        ['u0', 'u1'], k=99, allow=[*owned, 'g2-0', 'gone'], deny=owned[0]
    )
    by_user = lists.groupby('user')['item'].agg(set)
    assert by_user.to_dict() == {'u0': {'g2-0'}, 'u1': {*owned[1:], 'g2-0'}}
    assert len(rec.recommend('u0', k=99)) == 34
    assert rec.recommend('u0', allow=[]).empty


def test_unknown_users_raise_or_are_skipped_or_get_popular_items(rec, frame):
    with pytest.raises(InputError, match="Unknown user 'x'.*on_unknown"):
        rec.recommend(['x', 'u1'])
    known = rec.recommend('u1', k=2)
    pd.testing.assert_frame_equal(
        rec.recommend(['x', 'u1'], 2, on_unknown='skip'), known
    )
    lists = rec.recommend(['x', 'u1'], k=2, on_unknown='popular')
    assert lists['user'].tolist() == ['x', 'x', 'u1', 'u1']
    assert lists['source'].tolist() == ['popular', 'popular', 'model', 'model']
    assert lists['score'][:2].tolist() == frame['item'].value_counts()[:2].tolist()
    assert lists['item'][2:].tolist() == known['item'].tolist()


def test_a_new_user_is_served_from_items(rec):
    lists = rec.recommend_from_items(['g2-1', 'g2-5', 'unheard of'], k=8)
    assert set(lists['item']) == {f'g2-{n}' for n in range(10) if n not in (1, 5)}
    several = rec.recommend_from_items({'a': 'g0-1', 'b': ['g3-1']}, k=1)
    assert several['item'].str[:2].tolist() == ['g0', 'g3']
    with pytest.raises(InputError, match='Unknown item'):
        rec.recommend_from_items(['unheard of'])
    assert rec.recommend_from_items([], k=1)['source'].tolist() == ['popular']


def test_neighbours_are_of_the_same_group(rec):
    items = rec.similar_items('g1-3', k=9)
    assert set(items['item']) == {f'g1-{n}' for n in range(10) if n != 3}
    assert items['score'].between(0, 1).all()
    assert set(rec.similar_users('u2', k=14)['user']) == {
        f'u{n}' for n in range(6, 60, 4)
    }


@pytest.mark.parametrize('num_layers', [1, 2, 3])
def test_the_parts_of_an_explanation_add_up_to_the_score(frame, num_layers):
    rec = Recommender(**SMALL, epochs=2, num_layers=num_layers, split='none').fit(frame)
    top = rec.recommend('u5', k=1).iloc[0]
    parts = rec.explain('u5', top['item'])
    assert parts['contribution'].sum() == pytest.approx(top['score'], rel=1e-5)
    assert set(parts['item'][:-1]) == set(frame['item'][frame['user'] == 'u5'])
    assert parts['source'].tolist() == ['item'] * 6 + ['user']
    table = rec.model_.encoder.weight.detach()
    rec.export('out')
    target = torch.tensor(
        np.load('out/item_vectors.npy')[rec.items_.get_loc(top['item'])]
    )
    own = float(table[5] @ target) / (num_layers + 1)
    assert parts['contribution'].iloc[-1] == pytest.approx(own, rel=1e-4)


def test_exported_vectors_reproduce_the_scores_even_of_held_out_users(frame):
    rec = Recommender(**SMALL, epochs=20, split='time').fit(
        frame.assign(time=frame.index)
    )
    assert rec.recommend('u59', k=1)['item'][0][:2] == group_of('u59')
    lists = rec.recommend(k=40, exclude_known=False)
    rec.export('out', faiss=True)
    rec.export('out', 'parquet')
    users, items = (
        pd.DataFrame(np.load(f'out/{r}_vectors.npy'), index=np.load(f'out/{r}_ids.npy'))
        for r in ('user', 'item')
    )
    products = users.loc[lists['user']].to_numpy() * items.loc[lists['item']].to_numpy()
    np.testing.assert_allclose(products.sum(1), lists['score'], atol=1e-5)
    stored = pd.read_parquet('out/items.parquet')
    assert stored['item'].tolist() == items.index.tolist()
    np.testing.assert_array_equal(np.stack(stored['vector']), items)
    _, labels = faiss.read_index('out/items.faiss').search(
        users.to_numpy()[:1].copy(), 3
    )
    assert items.index[labels[0]].tolist() == lists['item'][:3].tolist()


def test_recommending_to_everyone_never_holds_all_scores():
    size = 6000
    frame = pd.DataFrame({'user': range(size), 'item': range(size)})
    rec = Recommender(**SMALL, epochs=0).fit(frame)
    with torch.profiler.profile(profile_memory=True, acc_events=True) as profile:
        assert len(rec.recommend(k=1)) == size
    assert 0 < max(e.self_cpu_memory_usage for e in profile.events()) < size * size


@pytest.mark.parametrize('k', [0, -1, 2.5, '3'])
def test_a_bad_k_is_refused(rec, k):
    with pytest.raises(InputError, match='k must be'):
        rec.recommend('u0', k=k)


@pytest.mark.parametrize('model', ['ials', 'recdcl-hybrid'])
def test_a_user_whose_pairs_were_all_held_out_is_like_those_of_the_same_taste(
    frame, model
):
    rec = Recommender(model, embedding_dim=4, verbose=False)
    similar = rec.fit(frame[:-6], valid=frame[-6:]).similar_users('u59', k=10)
    assert set(similar['user'].map(group_of)) == {group_of('u59')}
    assert similar['score'].min() > 0.8
