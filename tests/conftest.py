import gc
import json
import os
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import pytest
import torch
from hypothesis import Phase, settings

from pyg_recdcl.cli import main
from pyg_recdcl.data import PerUserSplit, to_graph
from pyg_recdcl.io import read_interactions
from tests.helpers import clustered_frame

if 'PYTEST_XDIST_WORKER' in os.environ:  # The other cores run other tests.
    os.environ['OMP_NUM_THREADS'] = '1'
    torch.set_num_threads(1)

settings.register_profile(
    'quick',
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile('quick')


# The driver reads CUDA_VISIBLE_DEVICES only once. It must do so before a test hides
# the GPU, or the tests that need the GPU would not get it back.
_HAS_CUDA = torch.cuda.is_available()


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker('cuda') and not _HAS_CUDA:
            item.add_marker(pytest.mark.skip(reason='CUDA is not available'))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Hides the GPU from a test without the mark, and from its subprocesses. A
    fixture would come too late for the fixtures that a whole module shares."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker('cuda'):
            patch.setenv('CUDA_VISIBLE_DEVICES', '')
            if _HAS_CUDA:
                patch.setattr(torch.cuda, 'is_available', lambda: False)
                patch.setattr(torch.cuda, 'device_count', lambda: 0)
        return (yield)


def pytest_collection_finish():
    gc.freeze()  # The collector would search torch's million objects again and again.


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """No test writes to the checkout, or reaches a real download address."""
    torch.manual_seed(0)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv('RECDCL_DATASETS', str(tmp_path / 'datasets'))
    monkeypatch.setenv('RECDCL_MIRROR', 'offline://')
    monkeypatch.setenv('PYTHONPATH', str(Path(__file__).parents[1]), os.pathsep)


_SHARED = os.environ.get('RECDCL_TEST_DATA')
_SHARED = _SHARED and Path(_SHARED).resolve()


@pytest.fixture
def shared():
    if not _SHARED:
        pytest.skip('RECDCL_TEST_DATA is not set')
    return _SHARED


@pytest.fixture
def postgres():
    """The URL of an empty schema on the server that .ci/postgres starts."""
    if not (url := os.environ.get('RECDCL_TEST_POSTGRES')):
        pytest.skip('RECDCL_TEST_POSTGRES is not set')
    import psycopg

    schema = f'test_{uuid4().hex}'
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f'CREATE SCHEMA {schema}')
        yield f'{url}?options=-csearch_path%3D{schema}'
        connection.execute(f'DROP SCHEMA {schema} CASCADE')


@pytest.fixture(params=['sqlite', 'postgres'])
def database(request, tmp_path):
    if request.param == 'sqlite':
        return f'sqlite:///{tmp_path / "shop.db"}'
    return request.getfixturevalue('postgres')


@pytest.fixture
def frame():
    return clustered_frame()


@pytest.fixture
def split(frame):
    return PerUserSplit()(to_graph(read_interactions(frame)))


@pytest.fixture
def recdcl(capsys):
    """Runs the command line in this process."""

    def run(*args):
        code = 0
        try:
            main([str(arg) for arg in args])
        except SystemExit as stop:
            code = stop.code or 0
        out, err = capsys.readouterr()
        parsed = json.loads(out) if '--json' in args and not code else None
        return SimpleNamespace(code=code, out=out, err=err, json=parsed)

    return run
