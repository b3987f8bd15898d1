"""What becomes of a recdcl or a hybrid that was saved without the two stages."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pandas.testing import assert_frame_equal

from pyg_recdcl import Recommender
from tests.releases import make


def load(name):
    shutil.copytree(make.FORMATS / name, 'model')
    return Recommender.load('model').set_params(verbose=False)


def files():
    return {path: path.read_bytes() for path in Path('model').rglob('*.*')}


@pytest.mark.parametrize('name', ['release-0.1/linked', 'release-0.2/default-items'])
def test_loading_and_asking_write_nothing(name):
    shutil.copytree(make.FORMATS / name, 'model')
    before = files()
    rec = Recommender.load('model')
    user_emb, item_emb = rec.model_.get_embedding(rec.split_[0])
    best = rec.recommend(k=1, exclude_known=False)['score'].tolist()
    assert (user_emb @ item_emb.T).amax(1).tolist() == pytest.approx(best, abs=1e-4)
    assert files() == before


@pytest.mark.parametrize('release', ['0.1', '0.3', '0.4'])
def test_a_stored_hybrid_exports_without_a_measured_recall(release):
    rec = load(f'release-{release}/hybrid')
    with pytest.warns(UserWarning, match='differ from the scores.$'):
        _, users, _, items, about = rec.export('vectors')
    assert json.loads(about.read_text())['test'] is None
    scores = rec.predict(rec.users_[0], rec.items_)['score']
    assert np.corrcoef(np.load(items) @ np.load(users)[0], scores)[0, 1] > 0.5


@pytest.mark.parametrize('name', ['release-0.3/layers', 'release-0.2/updated'])
def test_the_first_update_trains_todays_model_and_keeps_the_old_one(name, caplog):
    rec = load(name)
    before, known = rec.recommend(k=3), rec.known_items()
    rec.update(full=True).save('model')
    assert caplog.text.count('earlier design') == 1
    new = Recommender.load('model')
    assert type(new.model_).__name__ == 'TwoStageModel'
    assert new.model == new.report_['settings']['model'] == 'recdcl'
    assert new.report_['valid'] is not None
    assert new.report_['settings']['embedding_dim'] == 8
    assert len(new.known_items().merge(known)) == len(known)
    new.update(full=True)
    assert caplog.text.count('earlier design') == 1
    assert_frame_equal(Recommender.rollback('model').recommend(k=3), before)


def test_a_log_without_a_split_is_split_by_time_again():
    load('v2/run').save('copy')  # A save keeps neither the tested model nor its split.
    rec = Recommender.load('copy').set_params(verbose=False)
    known = rec.known_items()
    split = rec.update(full=True).report_['data']['split']
    assert split['method'] == 'time'
    assert split['train'] > split['valid'] > 0 < split['test']
    assert len(rec.known_items().merge(known)) == len(known)


def test_resuming_trains_todays_model_and_keeps_the_old_one(caplog):
    before = load('v1/dated/run').recommend(k=2)
    rec = Recommender(embedding_dim=4, epochs=1, verbose=False)
    log = make.FORMATS / 'v1/dated/log.csv'
    for is_first in (True, False):
        rec.fit(log, out='model', resume=True)
        assert rec.report_['settings']['model'] == 'recdcl'
        assert caplog.text.count('earlier design') == 1
        assert type(Recommender.load('model').model_).__name__ == 'TwoStageModel'
        if is_first:
            shutil.copytree('model', 'copy')
    assert_frame_equal(Recommender.rollback('copy').recommend(k=2), before)


def test_a_forgotten_user_leaves_the_others_their_factors():
    rec = load('release-0.2/hybrid')
    place, table = rec.users_.get_loc('u7'), rec.model_.ials.encoder.weight
    kept = torch.cat([table[:place], table[place + 1 :]])
    assert torch.equal(rec.forget(['u7']).model_.ials.encoder.weight, kept)
    assert pd.notna(rec.recommend(k=2)['score']).all()
