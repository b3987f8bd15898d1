"""Settings keep their effect on the default model."""

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.training import Callback
from tests.helpers import DAY, assert_same_weights, clustered_frame, shop_log

LOG = shop_log(40)
QUICK = {'embedding_dim': 8, 'epochs': 1, 'verbose': False}


def fit(log=LOG, callbacks=(), **settings):
    rec = Recommender(**QUICK | settings)
    return rec.fit(log, callbacks=callbacks)


def scores_without_validation(**settings):
    rec = fit(split='none', repeats=True, **settings)
    assert rec.report_['ranker']['served'] == 'stage one'
    return rec.recommend('u0', k=5)['score'].tolist()


@pytest.fixture(scope='module')
def usual():
    return scores_without_validation()


@pytest.mark.parametrize(
    'setting',
    [
        {'half_life': DAY},
        {'trend_half_life': 30 * DAY},
        {'repeat_half_life': DAY},
        {'history_half_life': DAY},
        {'objective': 'recdcl'},
        {'temperature': 0.5},
        {'popularity_correction': 0},
        {'confidence': 50},
        {'neighbors': 2},
        {'epochs': 0},
        {'signals': 'ials,ease,graph-filter,popularity,trend,repeats,encoder'},
    ],
    ids=str,
)
def test_a_setting_moves_the_scores_even_without_validation(usual, setting):
    assert scores_without_validation(**setting) != pytest.approx(usual, abs=1e-5)


def test_the_metric_chooses_the_regularisation(frame, capsys, monkeypatch):
    scores = {'recall@20': 0.5, 'ndcg@20': 0.5, 'ndcg@10': 0.125}
    monkeypatch.setattr(Evaluator, '__call__', lambda *_: scores)
    monkeypatch.setattr('pyg_recdcl._messages._SECONDS_BETWEEN_LINES', 0)
    fit(frame, metric='ndcg@10', epochs=0, verbose=True)
    assert 'valid ndcg@10 0.1250' in capsys.readouterr().err


@pytest.mark.parametrize('log', [clustered_frame(), LOG], ids=['pairs', 'times'])
def test_a_callback_sees_each_epochs_scores_and_changes_nothing(log):
    class Watch(Callback):
        def on_epoch_end(self, trainer, record):
            seen.append(record['both@20'])

    seen = []
    watched, alone = fit(log, [Watch()]), fit(log)
    assert len(seen) == 2
    assert_same_weights(watched.model_, alone.model_)
    pd.testing.assert_frame_equal(watched.recommend(), alone.recommend())


def test_a_setting_that_no_signal_reads_gets_a_note():
    def noted(**settings):
        notes = fit(split='none', epochs=0, **settings).report_['data']['notes']
        return [note.split()[0] for note in notes if 'has no effect' in note]

    given = {'neighbors': 5, 'repeat_half_life': DAY, 'temperature': 0.5}
    assert noted(**given, signals='ials,encoder', objective='recdcl') == list(given)
    assert noted(**given, repeats=True) == []
