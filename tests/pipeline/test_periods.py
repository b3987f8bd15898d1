"""Which period teaches which part of the two stages."""

import numpy as np
import pandas as pd
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.models.ranking import ranker
from pyg_recdcl.models.two_stage import TwoStageModel
from pyg_recdcl.reporting import report
from pyg_recdcl.reporting.verdict import ranker_in_words
from tests.helpers import assert_same_weights, item_titles, shop_log

LOG = shop_log()
CUTS = np.sort(LOG['timestamp'])[[round(share * len(LOG)) - 1 for share in (0.8, 0.9)]]
QUICK = {'embedding_dim': 8, 'epochs': 1, 'regularization': 10, 'verbose': False}


@pytest.fixture(autouse=True)
def brief_ranker(monkeypatch):
    """The ranker takes few steps, and is kept however little it gains."""
    monkeypatch.setattr(ranker, '_STEPS', 40)


def changed_after(cut):
    """Other items, some of them new, in rows of another order."""
    later, other = LOG['timestamp'] > cut, LOG.copy()
    endings = np.where(np.arange(later.sum()) % 9, '', '-new')
    other.loc[later, 'item'] = other['item'][later].to_numpy()[::-1] + endings
    return other.sample(frac=1, random_state=0)


def fit_hybrid(log, **settings):
    rec = Recommender('recdcl-hybrid', repeats=True, **QUICK | settings)
    return rec.fit(log, items=item_titles(12))


def test_the_test_period_reaches_neither_stage_of_the_tested_model():
    one, two = (
        fit_hybrid(log, regularization=None) for log in (LOG, changed_after(CUTS[1]))
    )
    assert one.model_.ranker.kind == 'hidden layer'
    assert_same_weights(one.model_, two.model_)
    for name in ('settings', 'valid', 'parts'):
        assert one.report_[name] == two.report_[name]
    assert one.report_['test'] != two.report_['test']
    assert not torch.equal(*(rec._fitted.model.ranker.hidden for rec in (one, two)))


def test_the_validation_period_reaches_the_weights_but_no_signal(monkeypatch):
    learn, scores, weights = TwoStageModel.learn_weights, [], []

    def watched(model, graph, held_out):
        scores.append(model.scorer(graph)(torch.arange(graph.num_users)))
        examples = learn(model, graph, held_out)
        weights.append(model.blend_weights)
        return examples

    monkeypatch.setattr(TwoStageModel, 'learn_weights', watched)
    for log in (LOG, changed_after(CUTS[0])):
        fit_hybrid(log)
    torch.testing.assert_close(*scores, rtol=0, atol=0)
    assert weights[0] != weights[1]


@pytest.mark.parametrize('model', ['recdcl', 'recdcl-hybrid'])
def test_what_is_served_has_its_weights_from_the_latest_period(model):
    """Users keep to their group of items, except on the day of validation."""
    rng = np.random.default_rng(0)
    user, day = (column.ravel() for column in np.mgrid[:300, :10])
    group = np.where(day == 8, rng.integers(6, size=len(user)), user % 6)
    item = 100 * group + rng.integers(25, size=len(user))
    log = pd.DataFrame({'user': user, 'item': item, 'timestamp': 1.7e9 + 86400 * day})
    rec = Recommender(model, signals='ials,popularity', **QUICK).fit(log)
    blend = rec.model_.with_own_weights()
    if model == 'recdcl-hybrid':  # On a day of pure noise, best-sellers may win.
        blend.simple_list.reset_parameters()
    # Two terms' weights may cancel, so go by the spread of the scores.
    graph, users = rec.model_.graph(rec.split_[0]), torch.arange(300)
    tested, served = blend.scorer(graph)(users), rec._engine._scores(users)
    assert served.std(1).mean() > 10 * tested.std(1).mean()
    lists = rec.recommend(k=5)
    assert (lists['item'] // 100 == lists['user'] % 6).mean() > 0.9


def test_a_simple_list_that_beats_the_ranker_is_served_and_named(recdcl):
    LOG.to_csv('log.csv', index=False)
    flags = ['--model', 'recdcl-hybrid', '--signals', 'popularity', '--out', 'run']
    printed, rec = recdcl('train', 'log.csv', *flags).out, Recommender.load('run')
    facts = rec.report_
    assert facts['ranker'] == {'tested': 'recent-pop', 'served': 'recent-pop'}
    assert facts['test'] == pytest.approx(facts['baselines']['recent-pop']['test'])
    words = 'ordered by a simple list (recent best-sellers), which beat'
    assert words in printed
    assert words in report(rec).html


def test_a_ranker_that_was_not_the_tested_one_is_told_apart():
    assert ranker_in_words({'tested': 'pop', 'served': 'linear'}) == (
        'Recommendations are ordered by a linear ranker. The scores are those of a '
        'simple list (all-time best-sellers).'
    )
