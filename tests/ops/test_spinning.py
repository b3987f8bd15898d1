import math
import time
from types import SimpleNamespace

import psutil
import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.ops import spinning
from pyg_recdcl.training import using_threads
from tests.helpers import clustered_frame

needs_gnu_openmp = pytest.mark.skipif(
    spinning._gnu_openmp() is None, reason="torch has another OpenMP than GNU's"
)


@pytest.fixture
def load(monkeypatch):
    """Sets how many cores the watcher finds free."""
    state = {'free': math.inf}
    monkeypatch.setattr(spinning, 'FreeCores', lambda: lambda: state['free'])
    monkeypatch.setattr(spinning, '_SECONDS_BETWEEN_LOOKS', 0.001)
    return lambda free: state.update(free=free)


def thread_ids():
    return {thread.id for thread in psutil.Process().threads()}


def eventually(condition):
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.005)
    return condition()


@needs_gnu_openmp
def test_an_idle_team_lives_just_while_cores_are_short(load):
    with using_threads(2):
        torch.ones(1 << 20).sum()
        # Threads of earlier tests may end meanwhile, so only new ones are counted.
        alone = thread_ids()
        for _ in range(2):
            load(1)
            assert eventually(lambda: len(thread_ids() - alone) >= 2)
            load(2)
            assert eventually(lambda: thread_ids() <= alone)


def test_the_load_changes_no_weight(load):
    def weights(free):
        load(free)
        model = Recommender(
            preset='paper', embedding_dim=256, max_steps=2, threads=2, verbose=False
        )
        return model.fit(clustered_frame()).model_.state_dict()

    torch.testing.assert_close(weights(0.5), weights(2), rtol=0, atol=0)


def test_free_cores_are_idle_or_ours_and_only_those_allowed(monkeypatch):
    def machine(clock, own, idle):
        times = [SimpleNamespace(idle=seconds) for seconds in idle]
        monkeypatch.setattr(spinning.psutil, 'cpu_times', lambda percpu: times)
        clocks = SimpleNamespace(perf_counter=lambda: clock, process_time=lambda: own)
        monkeypatch.setattr(spinning, 'time', clocks)

    monkeypatch.setattr(spinning, 'allowed_cores', lambda: [0, 1, 2])
    machine(10, 5, [1, 1, 1, 1])
    free = spinning.FreeCores()
    machine(12, 7, [1, 1, 2, 3])
    assert free() == 1.5
    machine(13, 10, [1, 1, 2, 4])
    assert free() == 3
