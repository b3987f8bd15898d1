"""What happens to large models, with the thresholds lowered to fit a small one."""

import subprocess
import sys
from pathlib import Path

import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.store import run_folder
from pyg_recdcl.store.storage import MODEL
from pyg_recdcl.training.checkpoint import CHECKPOINT
from tests.helpers import assert_same_weights, clustered_frame

RUN = Path('run')


def fit(source, out=RUN, resume=False, **settings):
    settings |= {'embedding_dim': 16, 'regularization': 5.0, 'device': 'cpu'}
    rec = Recommender(verbose=False, **settings)
    return rec.fit(source, out=out, resume=resume)


def test_a_run_goes_on_alike_without_its_repeatable_checkpoint(monkeypatch):
    frame = clustered_frame()
    fit(frame, 'kept')
    assert CHECKPOINT.exists(Path('kept/checkpoint'))
    monkeypatch.setattr(run_folder, '_LARGE_CHECKPOINT', 0)
    fit(frame)
    assert not CHECKPOINT.tensor_files(RUN / 'checkpoint')
    with pytest.raises(InputError, match='seed was 0'):
        fit(frame, resume=True, seed=1)
    saved = MODEL.stamp(RUN)
    with pytest.warns(UserWarning, match='has repeated only 1 of them'):
        fit(frame, resume=True, max_steps=1)
    assert MODEL.stamp(RUN) == saved
    repeated, resumed = (fit(frame, out, True, epochs=5) for out in (RUN, 'kept'))
    assert repeated.history_['epoch'].iloc[-1] == 5
    assert_same_weights(repeated.model_, resumed.model_)
    assert CHECKPOINT.exists(RUN / 'checkpoint')


def test_a_run_of_a_given_length_keeps_its_checkpoint(monkeypatch):
    monkeypatch.setattr(run_folder, '_LARGE_CHECKPOINT', 0)
    fit(clustered_frame(), epochs=1)
    assert CHECKPOINT.exists(RUN / 'checkpoint')


def test_recommending_imports_nothing_that_only_fitting_needs():
    rec = fit(clustered_frame(), epochs=0)
    command = [sys.executable, '-X', 'importtime', '-m', 'pyg_recdcl', 'recommend']
    result = subprocess.run(
        [*command, RUN, '--user', 'u1'], capture_output=True, text=True, check=True
    )
    items = [line.split(',')[1] for line in result.stdout.splitlines()[1:]]
    assert items == rec.recommend('u1')['item'].tolist()
    loaded = {line.rsplit('|', 1)[-1].strip() for line in result.stderr.splitlines()}
    assert 'pyg_recdcl.serving.query.engine' in loaded
    assert not loaded & {
        'sklearn',
        'scipy.optimize',
        'scipy.stats',
        'matplotlib',
        'pyg_recdcl.io.sources',
        'pyg_recdcl.training.trainer',
    }
