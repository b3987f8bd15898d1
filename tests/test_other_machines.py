"""What goes wrong on Macs, on Windows, on GPUs and beside other processes."""

import multiprocessing
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import torch
import torch.distributed as dist
from torch.torch_version import TorchVersion

from pyg_recdcl import InteractionLoader, Recommender
from pyg_recdcl._atomic import atomic_path, remove_abandoned
from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.data.edges import RATES
from pyg_recdcl.errors import InputError
from pyg_recdcl.ops import sparse
from pyg_recdcl.pipeline.fit import memory
from pyg_recdcl.training import across_processes
from pyg_recdcl.training.hardware import choose_device
from tests.helpers import random_edges


def test_mps_must_be_asked_for_and_needs_a_recent_torch(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, 'is_available', lambda: True)
    monkeypatch.setattr(torch.cuda, 'is_available', lambda: False)
    monkeypatch.setattr(torch, '__version__', TorchVersion('2.10.0'))
    assert (choose_device('auto').type, choose_device('mps').type) == ('cpu', 'mps')
    monkeypatch.setattr(torch, '__version__', TorchVersion('2.8.0'))
    with pytest.raises(InputError, match='needs torch 2.9'):
        choose_device('mps')


@pytest.mark.parametrize(
    ('device', 'has_nccl', 'backend'),
    [
        ('cpu', True, 'gloo'),
        ('auto', False, 'gloo'),
        ('auto', True, 'cpu:gloo,cuda:nccl'),
    ],
)
def test_nccl_is_asked_for_only_where_it_is_and_is_needed(
    monkeypatch, device, has_nccl, backend
):
    asked = []
    monkeypatch.setenv('WORLD_SIZE', '2')
    for name, value in {
        'is_available': True,
        'device_count': 2,
        'set_device': None,
    }.items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, value=value: value)
    answers = {
        'is_nccl_available': has_nccl,
        'get_rank': 0,
        'get_world_size': 2,
        'destroy_process_group': None,
    }
    for name, value in answers.items():
        monkeypatch.setattr(dist, name, lambda value=value: value)
    monkeypatch.setattr(dist, 'init_process_group', asked.append)
    with across_processes(device):
        assert asked == [backend]


def test_a_reader_beside_many_saves_never_sees_damage():
    bundle, folder, done = Bundle('model', 1), Path('run'), threading.Event()

    def save(number):
        bundle.write(folder, {'x': torch.full([100], number % 3)}, {'x': number % 3})

    def read():
        seen = []
        while not done.is_set():
            tensors, info = bundle.read(folder)
            seen.append((int(tensors['x'][0]), info['x']))
        return set(seen)

    save(0)
    with ThreadPoolExecutor() as pool:
        reader = pool.submit(read)
        try:
            for number in range(1000):
                save(number)
        finally:
            done.set()
    assert reader.result() == {(0, 0), (1, 1), (2, 2)}


def test_abandoned_partial_writes_are_removed():
    with atomic_path(Path('model.json')) as partial:
        partial.write_text('whole')
        # A private folder would leave a private file on Windows.
        Path('plain').mkdir()
        assert partial.parent.stat().st_mode == Path('plain').stat().st_mode
    partial.parent.mkdir()
    remove_abandoned(Path(), 'model')
    assert sorted(path.name for path in Path().iterdir()) == ['model.json', 'plain']


def test_a_faiss_index_is_written_without_giving_faiss_the_path(frame, monkeypatch):
    import faiss

    read, write = faiss.read_index, faiss.write_index
    monkeypatch.setattr(
        faiss,
        'write_index',
        lambda index, to, *flags: 1 / 0 if isinstance(to, str) else write(index, to),
    )
    Recommender('ials', embedding_dim=4, verbose=False).fit(frame).export(
        'векторы', faiss=True
    )
    assert read(str(Path('векторы/items.faiss').rename('items.faiss'))).ntotal == 40


@pytest.mark.parametrize(
    'error',
    [
        torch.OutOfMemoryError('CUDA'),
        RuntimeError("DefaultCPUAllocator: can't allocate memory"),
    ],
)
def test_a_full_device_gets_a_sentence(recdcl, monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(Recommender, 'fit', fail)
    result = recdcl('train', 'demo')
    assert (result.code, result.err[:20]) == (2, 'Error: out of memory')


def test_the_memory_check_can_be_overridden(recdcl, monkeypatch):
    monkeypatch.setattr(memory, 'available_bytes', lambda device: 0)
    assert '--no-memory-check' in recdcl('train', 'demo', '--model', 'pop').err
    assert recdcl('train', 'demo', '--model', 'pop', '--no-memory-check').code == 0


def test_macos_has_all_but_its_wired_memory(monkeypatch):
    monkeypatch.setattr(psutil, 'MACOS', True)
    monkeypatch.setattr(
        psutil,
        'virtual_memory',
        lambda: SimpleNamespace(total=16, wired=3, available=2),
    )
    assert memory.available_bytes(torch.device('cpu')) == 13


def test_a_generator_works_with_spawned_workers(split):
    loader = InteractionLoader(
        split[0],
        100,
        num_neighbors=[2],
        generator=torch.Generator(),
        num_workers=1,
        multiprocessing_context='spawn',
    )
    spawned = [batch[RATES].input_id.tolist() for batch in loader]
    assert sorted(i for batch in spawned for i in batch) == list(
        range(split[0][RATES].num_edges)
    )


@pytest.mark.skipif(sys.platform != 'linux', reason='needs fork')
@pytest.mark.filterwarnings('ignore:.*fork')
def test_a_child_forked_after_a_load_can_compute(frame):
    threads = torch.get_num_threads()
    Recommender('ease', verbose=False).fit(frame, out='run')
    torch.set_num_threads(2)
    try:
        rec, large = Recommender.load('run'), torch.ones(1 << 22).exp()
        child = multiprocessing.get_context('fork').Process(
            target=lambda: os._exit(
                len(rec.recommend('u0', 3)) * bool(large.exp().sum())
            )
        )
        child.start()
        child.join(30)
        assert child.exitcode == 3
    finally:
        child.kill()
        torch.set_num_threads(threads)


def test_entry_products_need_no_private_operation(monkeypatch):
    rows = sparse.SparseRows.from_pairs(random_edges(30, 20, 150), (30, 20))
    x, y = torch.randn(30, 4), torch.randn(20, 4)
    monkeypatch.setattr(sparse, '_PIECE_SIZE', 16)
    monkeypatch.setattr(torch.ops, 'aten', SimpleNamespace())
    products = rows.entry_products(x, y)
    monkeypatch.undo()
    torch.testing.assert_close(products, (x @ y.T)[rows.row, rows.col])
