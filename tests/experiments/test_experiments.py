import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from pyg_recdcl import Recommender, Trainer
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.experiments import (
    compare,
    format_table,
    paper,
    plot_learning_curves,
    plot_sensitivity,
    study,
    tune,
)
from pyg_recdcl.experiments.outcome import read_outcome
from pyg_recdcl.nn.models.recdcl import GRIDS
from tests.helpers import SMALL

FLAGS = ['--preset', 'paper', '--embedding-dim', 8, '--epochs', 2, '--quiet']


@pytest.fixture(autouse=True)
def shop(frame):
    frame.to_csv('shop.csv', index=False)


def test_a_comparison_is_made_of_ordinary_runs(frame):
    table = compare(frame, ['pop', 'clrec'], [0, 1, 2], **SMALL, epochs=2)
    pop, clrec = (
        [
            Recommender(name, seed=seed, **own).fit(frame).report_['test']['recall@20']
            for seed in range(3)
        ]
        for name, own in (('pop', {'verbose': False}), ('clrec', SMALL | {'epochs': 2}))
    )
    row = table.iloc[1]
    assert row['recall@20'] == pytest.approx(np.mean(clrec))
    assert row['recall@20_std'] == pytest.approx(np.std(clrec, ddof=1))
    assert row['gain'] == pytest.approx(np.mean(clrec) / np.mean(pop) - 1)
    assert row['p_value'] == pytest.approx(ttest_rel(clrec, pop).pvalue)
    assert table['cut_short'].tolist() == [False, True]
    assert f'{100 * np.mean(clrec):.2f} ± ' in format_table(table)


def test_finished_runs_are_kept_and_an_interrupted_one_resumes(frame):
    arguments = {'models': ['pop', 'bpr-mf'], 'epochs': 3, **SMALL}
    straight = compare(frame, **arguments).drop(columns='seconds')
    step, calls = Trainer._read_losses, []

    def interrupting(trainer):
        calls.append(trainer.state.step)
        if trainer.state.step == 6 and not trainer.stop_reason and calls.count(6) == 1:
            trainer._request = 'interrupt'
        step(trainer)

    with mock.patch.object(Trainer, '_read_losses', interrupting):
        with pytest.raises(KeyboardInterrupt):
            compare(frame, out='out', **arguments)
        done = len(calls)
        resumed = compare(frame, out='out', **arguments)
        assert min(calls[done:]) > 6
        done = len(calls)
        compare(frame, out='out', **arguments)
        assert len(calls) == done
    pd.testing.assert_frame_equal(resumed.drop(columns='seconds'), straight)
    assert [file.suffix for file in Path('out/runs').iterdir()] == ['.json'] * 2


def test_each_model_gets_the_grid_point_that_validates_best(frame):
    grid = {'lr': [1e-6, 0.05], 'regularization': [3]}
    table = compare(frame, ['pop', 'ease', 'clrec'], grid=grid, epochs=9, verbose=False)
    assert table['chosen'].tolist() == ['', 'regularization=3', 'lr=0.05']


def test_compare_writes_every_format_with_the_papers_figure(recdcl):
    with mock.patch.object(study.Study, 'paper_dataset', return_value='beauty'):
        result = recdcl(
            'compare',
            'shop.csv',
            '--models',
            'pop,ease:fast',
            '--preset',
            'paper',
            '--out',
            'o',
        )
    assert '3.25 / 1.31' in result.out
    assert pd.read_csv('o/results.csv')['preset'].tolist() == ['paper', 'fast']
    assert '| pop | paper |' in Path('o/results.md').read_text()
    assert r'\% ' in Path('o/results.tex').read_text()
    assert recdcl('compare', 'shop.csv', '--models', 'pop,eese').code == 2


def test_the_papers_datasets_are_recognised(shared):
    file = shared / 'beauty' / 'Beauty.txt'
    assert study.Study(file, None, False).paper_dataset() == 'beauty'
    assert study.Study(file, None, False, split='last').paper_dataset() is None


def test_ablate_trains_the_seven_combinations(recdcl):
    runs = recdcl('ablate', 'shop.csv', *FLAGS, '--json').json['runs']
    assert len(runs) == 7
    for label, (run,) in runs.items():
        terms = {'uibt', 'uuii', 'bcl'} & set(run['history'][0])
        assert terms == set(label.lower().split('+'))
        assert paper.reported(label, 'recdcl', 'yelp')


def test_tune_finds_the_better_value_and_never_scores_the_test(frame, split):
    with mock.patch.object(
        Evaluator, '__init__', autospec=True, side_effect=Evaluator.__init__
    ) as spy:
        trials = tune(frame, {'lr': [1e-6, 0.02], 'tau': [0.1, 0.5]}, **SMALL, epochs=5)
    valid = split[1]['rates'].edge_label_index
    assert all(
        c.args[1]['rates'].edge_label_index.equal(valid) for c in spy.call_args_list
    )
    assert trials['lr'].tolist() == [0.02, 0.02, 1e-6, 1e-6]
    line = plot_sensitivity(trials).axes[0].lines[1]
    assert line.get_ydata()[1] == trials['ndcg@20'].max()


def test_tune_walks_the_papers_grids_by_default(recdcl):
    args = [*FLAGS, '--epochs', 1, '--batch-size', 256, '--json', '--out', 'o']
    trials = pd.DataFrame(recdcl('tune', 'shop.csv', *args).json['trials'])
    for name in ('gamma', 'alpha', 'beta', 'tau'):
        assert set(trials[name]) == set(GRIDS[name])
    assert len(trials) == 4 + 5 + 3 + 4
    assert Path('o/sensitivity.png').read_bytes().startswith(b'\x89PNG')
    assert (
        '--lr 0.05' in recdcl('tune', 'shop.csv', *FLAGS, '--grid', 'lr=1e-7,.05').out
    )


def test_optuna_prunes_poor_trials(frame):
    grid = {'lr': [1e-7, 1e-6, 1e-5, 0.02, 0.03, 0.04], 'temperature': [0.2, 0.5]}
    trials = tune(
        frame, grid, method='optuna', trials=12, model='clrec', **SMALL, epochs=6
    )
    assert trials.attrs['best']['lr'] > 0.01
    assert 'callback' in trials['stopped_by'].tolist()


@pytest.mark.parametrize(
    'grid', [{'lr': []}, {'lr': [-1]}, {'rate': [1]}, {'shrink': [1]}]
)
def test_a_bad_grid_is_refused_before_any_run(frame, grid):
    with pytest.raises(InputError):
        tune(frame, grid, out='out', verbose=False)
    assert not Path('out').exists()


def test_labels_are_text_in_plots_and_tables(frame):
    label = r'$\bad{ 5% |'
    figure = plot_learning_curves(
        {label: pd.DataFrame({'epoch': [1], 'ndcg@20': [0.5]})}
    )
    assert figure._repr_png_()
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == r'\$\bad{ 5% |'
    table = compare(frame, {label: {'model': 'pop'}}, verbose=False)
    assert r'\$\textbackslash{}bad\{ 5\% |' in format_table(table, 'latex')
    assert r'5% \| |' in format_table(table, 'markdown')


def test_other_times_are_another_run(frame):
    results = [
        compare(
            frame.assign(time=times), ['pop'], split='time', out='out', verbose=False
        )
        for times in (frame.index % 17, frame.index % 23)
    ]
    assert results[0]['ndcg@20'][0] != results[1]['ndcg@20'][0]


@pytest.mark.parametrize(
    'arguments',
    [
        {'models': {'a': {'model': 'pop', 'split': 'last'}}},
        {'models': ['pop'], 'gamma': 0.5},
        {'models': ['bpr-mf'], 'grid': {'num_layers': [1]}},
    ],
)
def test_an_unfair_or_empty_comparison_is_refused(frame, arguments):
    with pytest.raises(InputError):
        compare(frame, **arguments)


def test_a_run_by_other_code_still_opens_but_does_not_pass_for_todays(capsys):
    shutil.copytree(Path(__file__).parents[1] / 'formats' / 'v1', 'v1')
    (old,) = Path('v1/experiment/runs').iterdir()
    assert read_outcome(old).record['test']['recall@20'] == 1
    with mock.patch.object(
        Trainer, 'fit', autospec=True, side_effect=Trainer.fit
    ) as fit:
        for _ in range(2):
            compare('v1/pairs.csv', ['pop'], out='v1/experiment')
    assert fit.call_count == 1
    assert len(list(old.parent.iterdir())) == 2
    assert 'by another version' in capsys.readouterr().err
