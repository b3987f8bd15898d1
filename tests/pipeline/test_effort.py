"""How long a fit works, what it keeps on disk, and how wide it makes a model."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.solved.ease import SparseEASE
from pyg_recdcl.models.solved.ials import IALS
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.pipeline.fit import memory
from pyg_recdcl.pipeline.presets import resolve
from pyg_recdcl.tuning.search import Budget, TrialLog, solving_within
from tests.helpers import assert_same_weights, clustered_frame, random_edges, shop_log

FRAME = pd.concat([clustered_frame(120), clustered_frame(120, 3, bought=2, seed=1)])
QUIET = {'model': 'recdcl', 'embedding_dim': 8, 'verbose': False}
GRAPH = InteractionGraph(random_edges(200, 150, 2000), 200, 150)


def files_in(folder):
    return {path.name.split('-')[0].split('.')[0] for path in Path(folder).iterdir()}


@pytest.mark.parametrize('data', [FRAME, shop_log(80)], ids=['pairs', 'times'])
def test_an_interrupted_search_goes_on_to_the_same_model(monkeypatch, data):
    whole = Recommender(epochs=0, **QUIET).fit(data)
    logging, trials, scores, stopped_after = TrialLog.logging, [], [], []

    def interrupted(log, objective):
        def counted(values):
            # The best trials so far are run again, so stop after one that is not.
            if not stopped_after and scores[1:] and scores[-1] <= max(scores[:-1]):
                stopped_after.append(trials[-1])
                raise KeyboardInterrupt
            trials.append(values)
            scores.append(objective(values))
            return scores[-1]

        return logging(log, counted)

    monkeypatch.setattr(TrialLog, 'logging', interrupted)
    with pytest.raises(KeyboardInterrupt):
        Recommender(epochs=0, **QUIET).fit(data, out='run')
    with pytest.raises(InputError, match='seed was 0'):
        Recommender(epochs=0, seed=1, **QUIET).fit(data, out='run', resume=True)
    resumed = Recommender(epochs=0, **QUIET).fit(data, out='run', resume=True)
    assert_same_weights(resumed.model_, whole.model_)
    assert trials.count(stopped_after[0]) == 1


def test_a_search_of_format_1_is_resumed():
    shutil.copytree(Path(__file__).parents[1] / 'formats' / 'v1', 'v1')
    stored = json.loads(Path('v1/search/checkpoint/search.json').read_text())
    rec = Recommender('ials', verbose=False).fit(
        'v1/pairs.csv', out='v1/search', resume=True
    )
    assert rec.report_['settings'].items() >= stored['search']['found'].items()


def test_a_run_without_steps_keeps_no_checkpoint_and_can_still_go_on():
    Recommender(epochs=0, **QUIET).fit(FRAME, out='run')
    assert files_in('run/checkpoint') == {'search'}
    resumed = Recommender(epochs=2, **QUIET).fit(FRAME, out='run', resume=True)
    assert files_in('run/checkpoint') == {'search', 'checkpoint'}
    assert_same_weights(
        resumed.model_, Recommender(epochs=2, **QUIET).fit(FRAME).model_
    )


@pytest.mark.parametrize(('steps', 'epochs'), [(2, [0, 0.33]), (8, [0, 1, 2])])
def test_a_probe_without_a_gain_ends_the_run(steps, epochs):
    rec = Recommender(probe_steps=steps, lr=1e-9, **QUIET).fit(FRAME, out='run')
    assert rec.report_['stopped_by'] == 'no_gain'
    assert rec.history_['epoch'].tolist() == epochs
    assert rec.history_['both@20'].count() == 2
    assert rec.report_['best_epoch'] == 0
    assert files_in('run/checkpoint') == {'search'}


def test_a_probe_with_a_gain_lets_the_run_go_on():
    settings = {'signals': 'popularity,encoder', 'epochs': 6, 'lr': 0.05, 'alpha': 1}
    rec = Recommender(probe_steps=15, **settings, **QUIET).fit(FRAME)
    assert rec.report_['stopped_by'] != 'no_gain'
    assert rec.report_['best_epoch'] >= 3


def test_sizes_follow_from_the_data_unless_they_are_given():
    def settings(pairs, traits=(), **given):
        return resolve(given, size=(pairs // 20, pairs // 100, pairs), traits=traits)

    small, large = settings(200_000), settings(8_000_000)
    assert (small.embedding_dim, large.embedding_dim) == (512, 128)
    assert (small.batch_size, large.batch_size) == (2048, 4096)
    assert small.valid_users is None
    assert large.valid_users < 8_000_000 // 20
    assert settings(200_000, {'times'}).embedding_dim == 128
    assert settings(200_000, {'times'}, embedding_dim=512).embedding_dim == 512


def test_trials_on_much_data_are_narrow_and_few(monkeypatch, capsys):
    widths, build = [], SearchContext.build

    def noted(context, spec, values):
        widths.append(values['embedding_dim'])
        return build(context, spec, values)

    monkeypatch.setattr(SearchContext, 'build', noted)
    monkeypatch.setattr('pyg_recdcl.models.search.SearchContext.graph_size', 10**8)
    monkeypatch.setattr('pyg_recdcl.models.search.trials_for', lambda size: 3)
    monkeypatch.setattr('pyg_recdcl._messages._SECONDS_BETWEEN_LINES', 0)
    assert Recommender('ials', embedding_dim=64).fit(FRAME).model_.embedding_dim == 64
    assert widths == [32] * 3
    assert capsys.readouterr().err.count('left]') >= 3


def test_the_width_is_halved_to_fit_in_memory_and_stays_so_on_resuming(monkeypatch):
    frame = clustered_frame(200, num_groups=20)
    rec = Recommender('ials', confidence=5, regularization=5, epochs=1, verbose=False)
    assert rec.fit(frame).model_.embedding_dim == 256
    with monkeypatch.context() as tight:
        tight.setattr(memory, 'estimate_bytes', lambda s, *_: s.embedding_dim)
        tight.setattr(memory, 'available_bytes', lambda device: 100)
        assert rec.fit(frame, out='run').model_.embedding_dim == 64
    assert 'To fit in memory' in rec.report_['data']['notes'][-1]
    assert rec.fit(frame, out='run', resume=True).model_.embedding_dim == 64


def test_solvers_stop_at_the_deadline_with_what_they_have():
    hurried, brief = (IALS(200, 150, 8, 1.0) for _ in range(2))
    brief.load_state_dict(hurried.state_dict())
    ease = SparseEASE(200, 150)
    with solving_within(Budget(deadline=0)):
        hurried.solve(GRAPH, 9)
        ease.solve(GRAPH)
        brief.solve(GRAPH, 3)
    assert_same_weights(hurried, brief)
    is_solved = ease.weight.any(1)
    assert is_solved.sum() == 64
    assert GRAPH.item_degree[is_solved].min() >= GRAPH.item_degree[~is_solved].max()


def test_relaxed_iterations_reach_a_lower_loss_than_plain_ones():
    def loss(model):
        users, items = model.vectors(GRAPH)
        x = GRAPH.user_items.to_dense()
        misfit = ((1 + 9 * x) * (x - users @ items.T).square()).sum()
        return float(misfit + 5 * model.encoder.weight.square().sum())

    relaxed, plain = (IALS(200, 150, 16, 5.0) for _ in range(2))
    plain.load_state_dict(relaxed.state_dict())
    relaxed.solve(GRAPH, 6)
    for _ in range(6):
        plain.iterate(GRAPH)
    assert loss(relaxed) < loss(plain)


@pytest.mark.parametrize(
    ('given', 'num_pairs', 'traits', 'has_projection'),
    [
        ({}, 1_000_000, {'times'}, True),
        ({}, 2_000_000, {'times'}, False),
        ({}, 2_000_000, set(), True),
        ({'signals': 'ials,projection,trend'}, 2_000_000, {'times'}, True),
    ],
)
def test_a_large_dated_log_has_the_projection_only_on_request(
    given, num_pairs, traits, has_projection
):
    given = {'model': 'recdcl'} | given
    settings = resolve(given, size=(100_000, 50_000, num_pairs), traits=traits)
    assert ('projection' in settings.signals) == has_projection
    assert 'ials' in settings.signals
