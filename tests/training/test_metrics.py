"""The score that a run stops on, and its curves."""

import sys
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from pyg_recdcl import RecDCL, Recommender, Trainer
from pyg_recdcl.data.edges import RATES, bipartite_graph
from pyg_recdcl.errors import InputError, MissingExtraError
from pyg_recdcl.evaluation import evaluate, ranking_metrics
from pyg_recdcl.experiments import compare, format_table
from pyg_recdcl.training import TensorBoard
from tests.helpers import clustered_frame, random_edges

EDGES, HELD_OUT = random_edges(30, 80, 400).split(300, dim=1)
TRAIN, VALID = (bipartite_graph(EDGES, 30, 80) for _ in range(2))
VALID[RATES].edge_label_index = HELD_OUT


def fit(**settings):
    torch.manual_seed(0)
    trainer = Trainer(epochs=2, verbose=False, device='cpu', **settings)
    trainer.fit(RecDCL(30, 80, 4, preset='tuned'), TRAIN, VALID)
    return trainer


def curve(folder, tag):
    return [e.value for e in EventAccumulator(str(folder)).Reload().Scalars(tag)]


def test_the_metrics_equal_those_of_pyg_at_any_length():
    model = RecDCL(30, 80, 4)
    expected = ranking_metrics(model, VALID, ks=[2, 7, 100])
    for name in 'precision', 'hit_rate', 'mrr', 'map', 'coverage':
        for k, value in expected[name].items():
            scores = evaluate(model, VALID, [3], metric=f'{name}@{k}')
            assert list(scores) == ['recall@3', 'ndcg@3', f'{name}@{k}']
            assert scores[f'{name}@{k}'] == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize('metric', ['map@60', 'both@5', 'coverage@2'])
def test_the_kept_weights_have_the_best_score(metric):
    trainer = fit(metric=metric, schedule='constant')
    scores = evaluate(trainer.model, VALID, metric=metric)
    if metric == 'both@5':
        scores[metric] = (scores['recall@5'] * scores['ndcg@5']) ** 0.5
    assert scores[metric] == pytest.approx(trainer.history[metric].max(), abs=1e-4)


@pytest.mark.parametrize('metric', ['recall', 'recall@0', 'average_popularity@5'])
def test_an_unknown_metric_is_refused(metric):
    with pytest.raises(InputError, match='Unknown metric'):
        Trainer(metric=metric)


def test_a_recommender_reports_and_scores_its_metric():
    frame = clustered_frame()
    model = Recommender(model='pop', metric='mrr@70', verbose=False).fit(frame)
    assert model.score(None) == pytest.approx(model.report_['test']['mrr@70'])
    assert 'mrr@70' not in model.evaluate()['test']


def test_tensorboard_gets_the_history_of_each_fit():
    board = TensorBoard('logs')
    for folder, lr in ('logs', 0.01), ('logs/fit-2', 0.1):
        history = fit(callbacks=[board], lr=lr).history
        for tag in 'train/loss', 'valid/recall@20':
            expected = history[tag.split('/')[1]].tolist()
            assert curve(folder, tag) == pytest.approx(expected)


def test_a_comparison_has_a_folder_for_each_model_and_seed():
    table = compare(
        clustered_frame(),
        {'a:b': {'model': 'pop'}, '..': {'model': 'pop'}},
        seeds=[0, 1],
        metric='both@3',
        callbacks=[TensorBoard('logs')],
        verbose=False,
    )
    assert len(list(Path('logs').glob('*/seed-?'))) == 4
    expected = table.attrs['runs']['a:b'][1]['valid']['both@3']
    assert curve('logs/a_b/seed-1', 'valid/both@3') == pytest.approx([expected])
    assert 'both@3' in format_table(table)


def test_a_missing_tensorboard_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, 'tensorboard', None)
    with pytest.raises(MissingExtraError, match='"tensorboard" extra'):
        TensorBoard()
