"""The vectors of a model whose scores are no inner products."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError, UnsupportedError
from tests.helpers import clustered_frame, shop_log

pytestmark = pytest.mark.filterwarnings('ignore:The vectors leave out')

FRAME = clustered_frame(num_users=120, group_size=40, bought=10)
TRAIN, VALID, TEST = FRAME[FRAME.index % 10 > 1], FRAME[::10], FRAME[1::10]
QUICK = {'embedding_dim': 8, 'epochs': 0, 'regularization': 5.0, 'verbose': False}


def fit(model, signals):
    rec = Recommender(model, signals=signals, **QUICK)
    return rec.fit(TRAIN, valid=VALID, test=TEST)


def products(rec):
    user_ids, users, item_ids, items = map(np.load, rec.export('out')[:4])
    return pd.DataFrame(users @ items.T, user_ids, item_ids)


@pytest.fixture(scope='module')
def rec():
    return fit(None, 'ials,ease,popularity')


def test_the_weights_are_those_of_a_model_that_has_only_the_inner_products(rec):
    alone = products(fit('recdcl', 'ials,popularity'))
    np.testing.assert_allclose(products(rec), alone, atol=0.02)


def test_the_recall_that_is_reported_is_that_of_the_files(rec, recdcl):
    scores = (
        products(rec).stack().drop(pd.MultiIndex.from_frame(FRAME.drop(TEST.index)))
    )
    top = scores.groupby(level=0, group_keys=False).nlargest(20)
    known = TEST[TEST['item'].isin(rec.items_)]
    recall = pd.MultiIndex.from_frame(known).isin(top.index).mean()
    own = rec.report_['test']['recall@20']
    assert recall != pytest.approx(own)
    rec.save('model')
    done = recdcl('export', 'model', '--json')
    about = json.loads(Path('model/vectors/vectors.json').read_text())
    assert about.items() <= done.json.items()
    assert about['left_out'] == ['ease', 'the ranker']
    assert about['test']['recall'] == pytest.approx({'model': own, 'vectors': recall})
    with pytest.warns(UserWarning, match=f"{recall:.4f}, and the model's {own:.4f}"):
        rec.export('out')


def test_the_weights_outlast_a_save_an_update_and_forgetting():
    log = shop_log(60)
    rec = Recommender(repeats=True, **QUICK).fit(log, out='model')
    assert rec.report_['vectors']['recall']['vectors'] > 0
    loaded = Recommender.load('model').set_params(verbose=False)
    pd.testing.assert_frame_equal(products(loaded), products(rec))
    weight = loaded.model_.vector_blend.weight
    assert not weight.equal(rec.model_.vector_blend.weight)  # The test period's.
    loaded.update(log.nlargest(1, 'timestamp').assign(user='bo')).forget('u1')
    assert loaded.model_.vector_blend.weight.equal(weight)


def test_signals_without_vectors_and_a_file_of_the_users_are_refused(rec):
    with pytest.raises(UnsupportedError, match='with these signals'):
        fit(None, 'ease').export('out')
    Path('vectors.json').write_text('{"mine": 1}')
    with pytest.raises(InputError, match='overwrite'):
        rec.export('.')
