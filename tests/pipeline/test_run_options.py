"""Options that say how a run is carried out."""

from pathlib import Path

import pytest

from pyg_recdcl import Recommender, Trainer
from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.errors import InputError
from pyg_recdcl.experiments import compare
from pyg_recdcl.experiments.outcome import read_outcome
from pyg_recdcl.reporting import report
from tests.helpers import SMALL, assert_same_weights

QUICK = SMALL | {'epochs': 1, 'verbose': False}


@pytest.fixture
def written(monkeypatch):
    """The kinds of bundle, other than models, that have been written."""
    kinds, write = set(), Bundle.write

    def watched(bundle, *args, **kwargs):
        kinds.add(bundle.kind)
        return write(bundle, *args, **kwargs)

    monkeypatch.setattr(Bundle, 'write', watched)
    return kinds


@pytest.fixture
def propagations(monkeypatch):
    """The propagation that each trainer was given."""
    given, fit = [], Trainer.fit

    def watched(trainer, *args, **kwargs):
        given.append(trainer.settings.propagation)
        return fit(trainer, *args, **kwargs)

    monkeypatch.setattr(Trainer, 'fit', watched)
    return given


def test_no_stage_writes_a_checkpoint_when_they_are_off(frame, written):
    settings = QUICK | {'refit': True, 'train_on_valid': True}
    Recommender(checkpoints=False, **settings).fit(frame, out='bare')
    assert not written
    kept = Recommender(**settings).fit(frame, out='kept')
    assert written == {'checkpoint', 'search'}
    assert_same_weights(
        Recommender.load('bare').model_, Recommender.load('kept').model_
    )
    assert Recommender.load('bare').report_['test'] == kept.report_['test']


def test_resuming_without_checkpoints_is_refused(recdcl, frame):
    frame.to_csv('shop.csv', index=False)
    command = ['train', 'shop.csv', '--model', 'pop', '--out', 'run']
    recdcl(*command, '--no-checkpoints')
    assert Path('run/model.json').exists()
    assert not Path('run/checkpoint').exists()
    with pytest.raises(InputError, match=r'--resume.*--no-checkpoints'):
        Recommender(checkpoints=False).fit(frame, out='new', resume=True)
    assert not Path('new').exists()


def test_a_comparison_keeps_its_results_without_checkpoints(
    frame, written, propagations
):
    run = {'models': ['pop', 'clrec'], 'out': 'runs', **QUICK}
    compare(frame, checkpoints=False, propagation='lgconv', **run)
    assert not written
    assert propagations == [None, 'lgconv']
    compare(frame, **run)
    assert len(propagations) == 2  # Neither option is part of a run's name.


def test_a_propagation_that_reaches_no_compared_model_is_refused(frame):
    with pytest.raises(InputError, match=r'None of these models has propagation'):
        compare(frame, ['pop', 'ease'], propagation='lgconv')


def test_the_propagation_may_change_on_a_resume(frame, propagations):
    first = Recommender(propagation='lgconv', checkpoints=True, **QUICK)
    first.fit(frame, out='run')
    later = Recommender(propagation='fused', **QUICK | {'epochs': 2})
    later.fit(frame, out='run', resume=True)
    assert later.report_['steps'] == 2 * first.report_['steps']
    later.update(frame, epochs=1)
    Recommender.load('run').update(frame, epochs=1)
    assert propagations == ['lgconv', 'fused', 'fused', None]


@pytest.mark.parametrize('precision', ['fp32', 'bf16'])
def test_every_run_says_its_precision(recdcl, frame, precision):
    frame.to_csv('shop.csv', index=False)
    flags = ['--model', 'clrec', '--epochs', 1, '--precision', precision]
    done = recdcl('train', 'shop.csv', *flags, '--out', 'run', '--json')
    assert f'on cpu in {precision}.' in done.err
    assert done.json['precision'] == precision
    rec = Recommender.load('run')
    assert f'on cpu, with {precision} precision' in report(rec).html
    assert rec.update(frame, epochs=1).report_['updates'][0]['precision'] == precision

    models = {
        'sound': {'model': 'bpr-mf'},
        'diverging': {'model': 'bpr-mf', 'lr': 1e30},
    }
    compare(frame, models, out='runs', precision=precision, epochs=1, batch_size=16)
    records = [read_outcome(path).record for path in Path('runs/runs').glob('*.json')]
    assert sorted((r['valid'] is None, r['precision']) for r in records) == [
        (False, precision),
        (True, precision),
    ]
