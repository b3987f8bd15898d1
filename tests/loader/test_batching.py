import contextlib

import numpy as np
import pytest
import torch
from scipy.stats import chi2_contingency
from torch.utils.data import BatchSampler, DataLoader, DistributedSampler

from pyg_recdcl import InteractionLoader
from pyg_recdcl.data.edges import RATES, bipartite_graph
from pyg_recdcl.errors import InputError
from pyg_recdcl.loader import batching
from pyg_recdcl.loader.batching import Permutation
from tests.helpers import random_edges

EDGES = random_edges(30, 20, 34)
DATA = bipartite_graph(EDGES, 30, 20)
DATA[RATES].time = TIME = torch.arange(34)
TEMPORAL = {
    'time_attr': 'time',
    'edge_label_time': TIME,
    'edge_label': TIME,
    'input_id': -TIME,
}


def positions(loader):
    return [batch[RATES].input_id.tolist() for batch in loader]


def test_distributed_samplers_share_out_the_pairs_anew_in_each_epoch():
    loaders = [
        InteractionLoader(DATA, 8, sampler=DistributedSampler(range(34), 2, rank))
        for rank in range(2)
    ]
    first, second = map(positions, loaders)
    assert [*map(len, first)] == [*map(len, second)] == [8, 9]
    assert sorted(i for batch in first + second for i in batch) == list(range(34))
    loaders[0].sampler.set_epoch(1)
    assert positions(loaders[0]) != first


def test_a_batch_sampler_decides_the_batches_alone():
    batches = [[3, 1], [0, 7, 2]]
    assert positions(InteractionLoader(DATA, batch_sampler=batches)) == batches
    with pytest.raises(InputError, match='batch_sampler'):
        InteractionLoader(DATA, 8, batch_sampler=batches)
    with pytest.raises(InputError, match='shuffle'):
        InteractionLoader(DATA, shuffle=True, sampler=[0, 1])


@pytest.mark.filterwarnings('ignore')  # Lightning has many.
@pytest.mark.parametrize('in_a_hook', [False, True])
@pytest.mark.parametrize(
    ('args', 'options'),
    [((8, True), {}), (([-1, -1],), {'batch_size': 8, **TEMPORAL})],
)
def test_lightning_can_inject_its_sampler(in_a_hook, args, options):
    pytest.importorskip('lightning')
    from lightning.fabric.utilities.data import _replace_dunder_methods
    from lightning.pytorch.utilities.data import _update_dataloader

    with contextlib.ExitStack() as stack:
        if in_a_hook:
            stack.enter_context(_replace_dunder_methods(DataLoader, 'dataset'))
            stack.enter_context(_replace_dunder_methods(BatchSampler))
        loader = InteractionLoader(DATA, *args, **options)
    sampler = DistributedSampler(loader.dataset, 2, 1)
    injected = _update_dataloader(loader, sampler)
    assert injected.sampler is sampler
    expected = InteractionLoader(DATA, *args[:1], **options, sampler=sampler)
    assert len(injected) == len(expected) == 2
    for ours, theirs in zip(injected, expected):
        for key, value in theirs[RATES].items():
            if isinstance(value, torch.Tensor):
                assert torch.equal(ours[RATES][key], value)


@pytest.mark.parametrize('drop_last', [False, True])
@pytest.mark.parametrize('rank', range(3))
def test_a_short_order_is_the_distributed_samplers_own(rank, drop_last):
    sampler = DistributedSampler(range(34), 3, rank, seed=4, drop_last=drop_last)
    sampler.set_epoch(2)
    assert positions(InteractionLoader(DATA, 12, sampler=sampler)) == [[*sampler]]


@pytest.mark.parametrize('drop_last', [False, True])
def test_a_computed_order_keeps_a_distributed_samplers_settings(drop_last, monkeypatch):
    monkeypatch.setattr(batching, 'MAX_HELD_ORDER', 0)
    monkeypatch.setattr(batching, '_POSITIONS_AT_ONCE', 5)

    def share(rank, epoch=0, **options):
        sampler = DistributedSampler(range(34), 3, rank, drop_last=drop_last, **options)
        sampler.set_epoch(epoch)
        batches = positions(InteractionLoader(DATA, 8, sampler=sampler))
        return [n for batch in batches for n in batch], [*sampler]

    shares = [share(rank)[0] for rank in range(3)]
    assert [*map(len, shares)] == [11 if drop_last else 12] * 3
    assert len(set().union(*shares)) == (33 if drop_last else 34)
    assert share(0)[0] == shares[0] != share(0, epoch=1)[0]
    assert share(0, seed=5)[0] != shares[0]
    for rank in range(3):
        ours, stock = share(rank, shuffle=False)
        assert ours == stock


@pytest.mark.parametrize('is_distributed', [False, True])
def test_an_order_too_long_for_any_memory_begins_at_once(is_distributed):
    size = 10**13
    options = (
        {'sampler': DistributedSampler(range(size), 2, 1)} if is_distributed else {}
    )
    batch = next(iter(batching.pair_batches(size, 100, not is_distributed, options)))
    assert len(set(batch)) == 100
    assert 0 <= min(batch) < size / 10 < 0.9 * size < max(batch) < size


@pytest.mark.parametrize('batch_size', [2, 8, 11, 34, 50])
def test_the_trainers_batches_are_those_of_a_loader(batch_size):
    one, other = (torch.Generator().manual_seed(3) for _ in range(2))
    loader = InteractionLoader(DATA, batch_size, generator=one)
    torch.testing.assert_close(
        batching.shuffled_batches(EDGES, batch_size, other),
        [batch[RATES].edge_label_index for batch in loader],
    )


@pytest.mark.parametrize('size', [1, 2, 3, 64, 65, 1000])
def test_each_number_comes_once(size):
    assert sorted(Permutation(size, seed=-1)(np.arange(size))) == [*range(size)]


@pytest.mark.parametrize('size', [20_000_001, 5_000_000_000])
def test_a_number_tells_nothing_of_the_next_or_of_another_seeds(size):
    one, other = (Permutation(size, seed)(np.arange(20_000)) for seed in (0, 1))
    assert len(set(one)) == len(one)
    for x, y in (one[:-1], one[1:]), (one, other):
        counts = np.histogram2d(x, y, bins=10, range=[(0, size)] * 2)[0]
        assert counts.min() > 140
        assert chi2_contingency(counts).pvalue > 0.001
