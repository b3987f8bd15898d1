"""What we hold out is learned after the test, and flatters no score."""

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import evaluate
from tests.helpers import clustered_frame

FRAME = clustered_frame()


def pairs_in(rec, graph):
    user, item = graph['user', 'item'].edge_label_index.numpy()
    return pd.DataFrame({'user': rec.users_[user], 'item': rec.items_[item]})


def test_what_is_served_has_learned_the_held_out_pairs():
    def scores(rec):
        return rec.predict(FRAME)

    whole = Recommender('pop', split='none', verbose=False).fit(FRAME)
    rec = Recommender('pop', verbose=False).fit(FRAME)
    rec.save('run')
    for served in (rec, Recommender.load('run')):
        np.testing.assert_array_equal(scores(served), scores(whole))


def test_a_gradient_model_takes_steps_on_the_held_out_pairs():
    rec = Recommender('bpr-mf', embedding_dim=8, epochs=4, lr=0.05, verbose=False)
    train, _, test = rec.fit(FRAME).split_
    edges = test['user', 'item']
    tested = rec.model_(train['user', 'item'].edge_index, edges.edge_label_index)
    assert (
        rec.predict(pairs_in(rec, test))['score'].mean() > tested.mean().item() + 1e-3
    )


def test_scores_stay_those_of_the_tested_model():
    rec = Recommender('itemknn', verbose=False).fit(FRAME)
    test, scores = rec.split_[2], rec.report_['test']
    assert evaluate(rec.model_, test) == pytest.approx(scores)
    assert rec.evaluate()['test'] == pytest.approx(scores)
    assert rec.evaluate(pairs_in(rec, test))['test'] == pytest.approx(scores)

    # The folder holds only the served model, which has learned the test pairs.
    rec.save('run')
    loaded = Recommender.load('run').set_params(verbose=False)
    assert loaded.split_[0]['user', 'rates', 'item'].edge_index.size(1) == len(FRAME)
    assert loaded.split_[1:] == (None, None)
    assert loaded.evaluate()['test'] == scores
    at_20 = {name: scores[name] for name in ('recall@20', 'ndcg@20')}
    assert loaded.evaluate(ks=20)['test'] == at_20
    with pytest.raises(InputError, match='k = 10, 20, 50 only'):
        loaded.evaluate(ks=5)
    with pytest.raises(InputError, match='No pair is left'):
        loaded.evaluate(pairs_in(rec, test))


def test_given_test_pairs_are_not_learned():
    test = FRAME.groupby('user').tail(1)
    train = FRAME.drop(test.index)
    one, other = (
        Recommender('pop', verbose=False).fit(train, test=part).predict(train)
        for part in (test, test[:5])
    )
    np.testing.assert_array_equal(one, other)


def test_the_validation_score_gains_nothing_from_weights_fitted_to_noise():
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(
        {'user': np.arange(120).repeat(8), 'item': rng.integers(150, size=960)}
    )
    rec = Recommender(embedding_dim=8, epochs=0, verbose=False).fit(noise)
    honest = rec.report_['valid']['ndcg@20']
    assert honest < evaluate(rec.model_, rec.split_[1])['ndcg@20'] - 1e-3
    assert rec.evaluate()['valid']['ndcg@20'] == honest
    assert rec.evaluate(ks=20)['valid']['ndcg@20'] == pytest.approx(honest, abs=1e-3)
