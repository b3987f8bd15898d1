import pytest
import torch
from torch_geometric.loader import LinkNeighborLoader

from pyg_recdcl import InteractionLoader
from pyg_recdcl.data.edges import RATES, bipartite_graph
from pyg_recdcl.errors import InputError
from tests.helpers import random_edges

EDGES = random_edges(30, 20, 33)
DATA = bipartite_graph(EDGES, 30, 20)


@pytest.mark.parametrize('num_workers', [0, 1])
def test_an_epoch_yields_each_pair_once(num_workers):
    loader = InteractionLoader(DATA, 10, num_workers=num_workers)
    assert isinstance(loader, LinkNeighborLoader)
    seen = []
    for batch in loader:
        user, item = batch[RATES].edge_label_index
        pairs = torch.stack([batch['user'].n_id[user], batch['item'].n_id[item]])
        assert torch.equal(pairs, EDGES[:, batch[RATES].input_id])
        assert batch[RATES].edge_index.data_ptr() == EDGES.data_ptr()
        seen += batch[RATES].input_id.tolist()
    assert sorted(seen) == list(range(33)) != seen


@pytest.mark.parametrize(
    ('batch_size', 'drop_last', 'sizes'),
    [
        (16, False, [16, 17]),
        (16, True, [16, 16]),
        (20, False, [20, 13]),
        (50, False, [33]),
    ],
)
def test_batch_sizes(batch_size, drop_last, sizes):
    loader = InteractionLoader(DATA, batch_size, drop_last=drop_last)
    assert [len(batch[RATES].input_id) for batch in loader] == sizes
    assert len(loader) == len(sizes)


def test_held_out_pairs_reach_no_batch(split):
    train, _, test = split
    batch = next(iter(InteractionLoader(test, 10_000, shuffle=False)))
    assert torch.equal(batch[RATES].edge_label_index, train[RATES].edge_index)
    assert 'exclude_index' not in batch[RATES]


def test_a_batch_of_one_is_refused():
    with pytest.raises(InputError, match='at least 2'):
        InteractionLoader(DATA, 1)
