"""A killed process tidies nothing up, so it leaves its folder as that was just before
one of its file operations. These tests copy the folder at each of those moments."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.errors import InputError
from pyg_recdcl.store import lock
from pyg_recdcl.store.saves import roll_back
from pyg_recdcl.store.storage import load_fitted
from tests.helpers import SMALL, clustered_frame

RUN = Path('run')
ALICE = 'alice@example.org'
FIRST = frozenset([ALICE, *(f'u{n}' for n in range(1, 8))])
ANN, BOB = FIRST | {'ann'}, FIRST | {'ann', 'bob'}
UPDATE, FORGET = ['update', RUN, 'bob.csv'], ['forget', RUN, '--user', ALICE]


@pytest.fixture(autouse=True)
def two_saves(isolated, recdcl):
    frame = clustered_frame(8).replace('u0', ALICE)
    Recommender(**SMALL, epochs=1, split='none').fit(frame, out=RUN)
    for user in ('ann', 'bob'):
        Path(f'{user}.csv').write_text(f'user,item\n{user},g0-0\n')
    recdcl('update', RUN, 'ann.csv')


def contents(folder):
    return {
        path.relative_to(folder): path.is_file() and path.read_bytes()
        for path in folder.rglob('*')
    }


@contextmanager
def copies_of_each_moment():
    copies, seen, is_copying = [], [], False

    def copy():
        nonlocal is_copying
        if not is_copying and (now := contents(RUN)) not in seen:
            is_copying = True
            seen.append(now)
            copies.append(shutil.copytree(RUN, Path(f'moment-{len(seen)}')))
            is_copying = False

    def watched(operation):
        def run(*args, **kwargs):
            copy()
            return operation(*args, **kwargs)

        return run

    with pytest.MonkeyPatch.context() as patch:
        for name in ('mkdir', 'fsync', 'replace', 'rename', 'unlink', 'rmdir', 'chmod'):
            patch.setattr(os, name, watched(getattr(os, name)))
        yield copies
    copy()


def users_of_both_saves(folder):
    """Loading checks every byte against the checksums."""
    spare = shutil.copytree(folder, Path(f'{folder}-spare'))
    saves = [load_fitted(spare, torch.device('cpu'))]
    with suppress(InputError):
        saves.append(roll_back(spare))
    shutil.rmtree(spare)
    return tuple(frozenset(save.data.users.ids) for save in saves)


def names_alice(folder):
    return any(ALICE.encode() in (data or b'') for data in contents(folder).values())


@pytest.mark.parametrize(
    ('command', 'new', 'least_moments'),
    [
        (UPDATE, (BOB, ANN), 12),
        (['rollback', RUN], (FIRST,), 3),
        (FORGET, (ANN - {ALICE}, FIRST - {ALICE}), 20),
    ],
    ids=['update', 'rollback', 'forget'],
)
def test_each_moment_has_both_old_saves_or_both_new(
    command, new, least_moments, recdcl
):
    with copies_of_each_moment() as copies:
        assert recdcl(*command).code == 0
    assert len(copies) >= least_moments
    assert {users_of_both_saves(copy) for copy in copies} == {(ANN, FIRST), new}


@pytest.mark.filterwarnings('ignore:The model does not know')
def test_a_forgetting_that_is_run_again_finishes_from_each_moment(recdcl):
    with copies_of_each_moment() as copies:
        recdcl(*FORGET)
    results = [recdcl('forget', copy, '--user', ALICE) for copy in copies]
    # Only the last copy, of the finished command, has nothing left to forget.
    assert [result.code for result in results] == [0] * (len(copies) - 1) + [2]
    assert 'forgotten already' in results[-1].err
    for copy in copies:
        assert not names_alice(copy)
        assert not list(copy.glob('checkpoint/*.*'))
        assert len(list(copy.glob('*.safetensors'))) == 2


KILLED_AFTER_ITS_SAVE = """
import os, signal, sys
from pyg_recdcl.cli import main
from pyg_recdcl.store import saves

saves.remove_leftovers = lambda folder: os.kill(os.getpid(), signal.SIGKILL)
main(sys.argv[1:])
"""


@pytest.mark.skipif(sys.platform == 'win32', reason='needs SIGKILL')
@pytest.mark.filterwarnings('ignore:The model does not know')
def test_a_killed_process_leaves_no_lock_behind(recdcl, monkeypatch):
    killed = subprocess.run([sys.executable, '-c', KILLED_AFTER_ITS_SAVE, *FORGET])
    assert killed.returncode == -signal.SIGKILL
    assert names_alice(RUN)
    monkeypatch.setattr(lock, '_SECONDS_UNTIL_REFUSAL', 0)
    assert recdcl(*FORGET).code == 0
    assert not names_alice(RUN)
    assert users_of_both_saves(RUN) == (ANN - {ALICE}, FIRST - {ALICE})
