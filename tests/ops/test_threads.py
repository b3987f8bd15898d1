import threading

import joblib
import pyarrow
import pytest
import torch
from threadpoolctl import threadpool_info

from pyg_recdcl import RecDCL, Recommender, Trainer
from pyg_recdcl.cli import main
from pyg_recdcl.errors import InputError
from pyg_recdcl.ops import threads
from pyg_recdcl.training import Callback, using_threads
from tests.helpers import clustered_frame


def host_settings():
    pools = {pool['filepath']: pool['num_threads'] for pool in threadpool_info()}
    return torch.get_num_threads(), pyarrow.cpu_count(), pools, threading.enumerate()


class SeenThreads(Callback):
    def __init__(self):
        self.counts = set()

    def on_step_end(self, trainer):
        self.counts.add(torch.get_num_threads())


@pytest.mark.parametrize(
    ('quota', 'own', 'asked', 'expected'),
    [(64, 8, None, 8), (2, 8, None, 2), (1, 8, None, 1), (4, 2, None, 2),
     (1, 8, 3, 3)],
)  # fmt: skip
def test_the_count_keeps_to_the_quota_unless_given(
    monkeypatch, quota, own, asked, expected
):
    monkeypatch.setattr(joblib, 'cpu_count', lambda: quota)
    monkeypatch.setattr(torch, 'get_num_threads', lambda: own)
    assert threads.thread_count(asked) == expected


@pytest.mark.parametrize('count', [0, -1, 1.5, '2', True])
def test_a_wrong_count_is_refused_by_name(count):
    with pytest.raises(InputError, match='^threads must be'), using_threads(count):
        pass


def test_settings_are_restored_also_after_an_error():
    before = host_settings()
    with pytest.raises(KeyError), using_threads(3):
        with using_threads():
            assert torch.get_num_threads() == pyarrow.cpu_count() == 3
        with using_threads(2):
            assert torch.get_num_threads() == 2
        assert torch.get_num_threads() == 3
        raise KeyError
    assert host_settings() == before


def test_calls_that_overlap_on_two_threads_restore_the_settings():
    has_begun, may_end = threading.Event(), threading.Event()

    def other():
        with using_threads(3):
            has_begun.set()
            may_end.wait()

    before, thread = host_settings(), threading.Thread(target=other)
    with using_threads(4):
        thread.start()
        has_begun.wait()
    may_end.set()
    thread.join()
    assert host_settings() == before


def test_the_trainer_uses_its_threads(split):
    train, seen = split[0], SeenThreads()
    model = RecDCL(train['user'].num_nodes, train['item'].num_nodes, 8)
    Trainer(max_steps=1, threads=3, callbacks=[seen], verbose=False).fit(model, train)
    assert seen.counts == {3}


def test_a_saved_model_leaves_the_threads_to_its_next_machine(monkeypatch, tmp_path):
    counts, limited_to = [], threads._pools.limited_to

    def noted(count, outer):
        counts.append(count)
        return limited_to(count, outer)

    monkeypatch.setattr(threads._pools, 'limited_to', noted)
    monkeypatch.setattr(joblib, 'cpu_count', lambda: 64)
    frame = clustered_frame()
    model = Recommender('bpr-mf', embedding_dim=8, max_steps=1, threads=3)
    model.fit(frame[:-5], out=tmp_path / 'model')
    assert counts == [3]
    Recommender.load(tmp_path / 'model').update(frame[-5:], epochs=1)
    assert counts == [3]
    with pytest.raises(SystemExit) as ended:
        main(['recommend', str(tmp_path / 'model'), '--all', '--threads', '1'])
    assert not ended.value.code and counts == [3, 1]
