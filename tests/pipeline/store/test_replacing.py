"""Only a finished training replaces a finished model."""

import os
import signal
import threading
from pathlib import Path

import pytest

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.store import lock
from pyg_recdcl.training import Callback
from tests.helpers import assert_same_weights

SMALL = {'epochs': 3, 'embedding_dim': 4, 'verbose': False}
posix = pytest.mark.skipif(os.name != 'posix', reason='needs signals and modes')


class Stop(Callback):
    def __init__(self, number):
        self.number = number

    def on_step_end(self, trainer):
        if trainer.state.history:
            signal.raise_signal(self.number)


def saves():
    return {file: file.read_bytes() for file in Path('run').glob('[!.]*.*')}


@pytest.fixture
def served(frame):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    rec = Recommender('pop', verbose=False).fit(frame, out='run')
    rec.update(frame[:1].assign(**{frame.columns[0]: 'new'})).save('run')
    yield rec
    signal.signal(signal.SIGINT, previous)


@posix
@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_training_replaces_nothing_until_it_is_resumed(served, frame, number):
    before, rec = saves(), Recommender('lightgcn', **SMALL)
    with pytest.raises(KeyboardInterrupt):
        rec.fit(frame, out='run', overwrite=True, callbacks=[Stop(number)])
    with pytest.raises(InputError, match='overwrite'):
        rec.save('run')
    assert saves() == before
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    rec.fit(frame, out='run', resume=True)
    whole = Recommender('lightgcn', **SMALL).fit(frame)
    whole.save('whole')
    assert_same_weights(
        Recommender.load('run').model_, Recommender.load('whole').model_
    )
    assert 'new' in Recommender.rollback('run').users_


@posix
def test_sigterm_ends_a_command_as_ctrl_c_does(served, recdcl, frame, monkeypatch):
    frame.to_csv('log.csv', index=False)
    before = saves()
    monkeypatch.setattr(os, 'fsync', lambda _: signal.raise_signal(signal.SIGTERM))
    result = recdcl('train', 'log.csv', '--model', 'pop', '--out', 'run', '--overwrite')
    assert (result.code, saves()) == (130, before)
    assert not list(Path().rglob('*.partial'))


def test_a_training_over_damaged_tensors_keeps_the_good_previous_save(served, frame):
    for file in Path('run').glob('*.safetensors'):
        if file.name in Path('run/model.json').read_text():
            file.write_bytes(file.read_bytes()[:-1] + b'?')
    Recommender('pop', verbose=False).fit(frame[50:], out='run', overwrite=True)
    assert Recommender.rollback('run').users_.tolist() == served.users_[:-1].tolist()


@posix
def test_a_lock_file_that_another_account_owns_still_locks(served, recdcl, monkeypatch):
    monkeypatch.setattr(lock, '_SECONDS_UNTIL_NOTE', 0)
    monkeypatch.setattr(lock, '_SECONDS_UNTIL_REFUSAL', 0)
    results = []
    with lock.locked(Path('run')):
        # Modes would not hold back root, so the system's answer is replaced.
        monkeypatch.setattr(os, 'access', lambda _, mode, **__: mode != os.W_OK)
        other = threading.Thread(
            target=lambda: results.append(recdcl('rollback', 'run'))
        )
        other.start()
        other.join()
    assert 'still writing' in results[0].err
    assert recdcl('forget', 'run', '--user', 'u1').code == 0
    assert 'u1' not in Recommender.load('run').users_
