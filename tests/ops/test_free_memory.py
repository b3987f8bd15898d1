import gc
import weakref

import pytest
import torch

from pyg_recdcl import Recommender
from pyg_recdcl.ops import memory

V1 = '4:memory:/slurm/job\n2:cpu,cpuacct:/\n'


@pytest.mark.parametrize(
    ('membership', 'limits', 'expected'),
    [
        ('0::/\n', {'memory.max': 900}, 800),
        ('0::/a/b\n', {'a/b/memory.max': 900, 'a/memory.max': 'max'}, 800),
        ('0::/a/b\n', {'a/b/memory.max': 900, 'a/memory.max': 500}, 400),
        ('0::/a\n', {'a/memory.high': 700, 'other/memory.max': 200}, 600),
        (V1, {'memory/slurm/job/memory.limit_in_bytes': 900}, 700),
        (V1, {'memory/memory.limit_in_bytes': 900}, 700),
    ],
)
def test_the_tightest_limit_above_the_process_counts(
    tmp_path, monkeypatch, membership, limits, expected
):
    for name, limit in limits.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f'{limit}\n')
        (tmp_path / name).with_name('memory.stat').write_text('anon 100\ntotal_rss 200')
    (tmp_path / 'self').write_text(membership)
    monkeypatch.setattr(memory, '_CGROUPS', tmp_path)
    monkeypatch.setattr(memory, '_MEMBERSHIP', tmp_path / 'self')
    assert memory.available_bytes(torch.device('cpu')) == expected


def test_an_update_frees_the_tables_of_the_model_before_it():
    """A walk over the horizon makes forty such models, one after the other."""
    pairs = [(user, (user + step) % 12) for user in range(20) for step in range(4)]
    rec = Recommender('recdcl', epochs=0, split='none', embedding_dim=8).fit(pairs)
    gc.disable()
    try:
        rec.update([(0, 7)])
        tables = [weakref.ref(table) for table in rec.model_.signals.buffers()]
        rec.update([(0, 8)])
        assert tables
        assert not any(table() is not None for table in tables)
    finally:
        gc.enable()
