"""A model learns from cuts as far apart as its updates will be."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl._pairs import TEST, VALID
from pyg_recdcl.errors import InputError
from pyg_recdcl.pipeline.fit.horizon import horizon_for
from pyg_recdcl.pipeline.fit.plan import make_plan
from pyg_recdcl.pipeline.inputs.sources import load_source
from tests.helpers import (
    DAY,
    assert_same_weights,
    clustered_frame,
    news_log,
    shop_log,
)

NEWS = news_log()
QUICK = {
    'model': 'recdcl',
    'embedding_dim': 8,
    'epochs': 0,
    'regularization': 5.0,
    'verbose': False,
}


def horizon_of(log, **given):
    plan = make_plan(load_source(log, seeks_time=True), given)
    return horizon_for(plan.settings, plan.data, plan.first_cut)


def test_a_log_of_new_items_takes_a_short_horizon_and_says_so(capsys):
    rec = Recommender(**QUICK | {'verbose': True}).fit(NEWS)
    assert 'learns for an update every 1h' in capsys.readouterr().err
    horizon = rec.report_['horizon']
    assert (horizon['span'], horizon['is_automatic']) == (3600, True)
    assert horizon['test']['recall']['model'] > 2 * rec.report_['test']['recall@20']


def test_a_log_of_lasting_items_takes_none_unless_it_is_given():
    assert horizon_of(shop_log()) is None
    assert horizon_of(NEWS, horizon='none') is None
    assert horizon_of(shop_log(), horizon='2d').span == 2 * DAY


def test_cuts_lie_a_horizon_apart_within_their_period():
    horizon = horizon_of(NEWS, horizon='1d')
    time, part = horizon.data.columns['time'], horizon.data.part
    cuts = horizon.cuts(VALID)
    assert np.diff([*cuts, float(time[part == VALID].max())]).tolist() == [DAY] * 5
    assert cuts[0] >= time[part < VALID].max()
    whole = horizon_of(NEWS, horizon='50d').cuts(VALID)
    assert whole == [float(time[part < VALID].max())]


def test_each_cut_knows_its_past_and_is_asked_for_the_next_span():
    rec = Recommender(**QUICK, horizon='none').fit(NEWS)
    horizon = horizon_of(NEWS, horizon='1d', embedding_dim=8)
    horizon = replace(horizon, settings=rec._fitted.settings)
    steps = horizon.walk(rec.model_, TEST)
    for cut, (model, period) in zip(horizon.cuts(TEST), steps, strict=True):
        past = NEWS[NEWS['timestamp'] <= cut].drop_duplicates(['user', 'item'])
        so_far = NEWS[NEWS['timestamp'] <= cut + DAY].drop_duplicates(['user', 'item'])
        assert period.graph.edge_index.size(1) == len(past)
        assert model.num_items == past['item'].nunique()
        assert int(period.evaluator.num_targets.sum()) == len(so_far) - len(past)


def test_events_after_the_cut_change_nothing_before_it():
    changed = NEWS.copy()
    changed.iloc[-60:, 1] = changed['item'].iloc[-60:].to_numpy()[::-1]
    first, second = (
        Recommender(**QUICK, horizon='1d').fit(log) for log in (NEWS, changed)
    )
    assert_same_weights(first.model_, second.model_)
    served = [rec._fitted.model.blend.weight for rec in (first, second)]
    assert not torch.equal(*served)


@pytest.mark.parametrize(
    ('log', 'settings', 'message'),
    [
        (clustered_frame(), {'horizon': '1d'}, 'needs a log with times'),
        (NEWS, {'horizon': '1d', 'split': 'last'}, 'a split by time'),
        (NEWS, {'horizon': '1d', 'model': 'pop'}, 'Leave it out for pop'),
        (NEWS, {'horizon': 3}, 'needs a unit'),
        (NEWS, {'horizon': 'soon'}, 'span of time'),
    ],
)
def test_a_horizon_that_cannot_have_its_effect_is_refused(log, settings, message):
    with pytest.raises(InputError, match=message):
        Recommender(verbose=False, **settings).fit(log)
