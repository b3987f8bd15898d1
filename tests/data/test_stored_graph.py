import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import torch

from pyg_recdcl.data import StoredGraph, graph_file
from pyg_recdcl.data.edges import RATES, REV_RATES
from pyg_recdcl.errors import InputError
from tests.helpers import pair_set, random_edges

EDGES = random_edges(30, 20, 200)


def listed(graph, name):
    return [*map(tuple, graph.to_data()[name].edge_index.T.tolist())]


@pytest.mark.parametrize('at_once', [7, 64, 10_000])
def test_chunks_in_any_order_give_each_pair_once_and_sorted(at_once, monkeypatch):
    monkeypatch.setattr(graph_file, 'KEYS_AT_ONCE', at_once)
    monkeypatch.setattr(graph_file, '_SAMPLES_A_RUN', 4)
    hub = torch.stack([torch.arange(29), torch.full((29,), 3)]).repeat(1, 4)
    chunks = [
        EDGES[:, :90].int(),
        hub,
        EDGES[:, :0],
        EDGES[:, 50:].numpy().astype('u4'),
    ]
    graph = StoredGraph.build('graph', iter(chunks), 30, 20)
    pairs = pair_set(EDGES) | pair_set(hub)
    assert (graph.num_users, graph.num_items, graph.num_edges) == (30, 20, len(pairs))
    assert listed(graph, RATES) == sorted(pairs, key=lambda pair: pair[::-1])
    assert listed(graph, REV_RATES) == [pair[::-1] for pair in sorted(pairs)]
    (file,) = Path('graph').iterdir()
    assert file.stat().st_size == 256 + 8 * (len(pairs) + 31 + 21)


def test_building_holds_a_small_part_of_the_pairs(monkeypatch):
    monkeypatch.setattr(graph_file, 'KEYS_AT_ONCE', 1 << 14)
    monkeypatch.setattr(graph_file, '_SAMPLES_A_RUN', 256)
    random = np.random.default_rng(0)
    chunks = ((random.random((2, 5000)) ** 3 * 5000).astype(int) for _ in range(100))
    tracemalloc.start()
    try:
        graph = StoredGraph.build('graph', chunks, 5000, 5000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * graph.num_edges / 2


def test_the_first_format_opens_and_is_still_written():
    folder = Path(__file__).parents[1] / 'formats' / 'graph-1'
    graph = StoredGraph(folder, verify=True)
    assert (graph.num_users, graph.num_items) == (4, 3)
    assert listed(graph, RATES) == [(1, 0), (3, 0), (0, 2), (1, 2), (3, 2)]
    assert listed(graph, REV_RATES) == [(2, 0), (0, 1), (2, 1), (0, 3), (2, 3)]
    StoredGraph.build('again', graph.to_data()[RATES].edge_index, 4, 3)
    assert Path('again/graph.bin').read_bytes() == (folder / 'graph.bin').read_bytes()


@pytest.mark.parametrize(
    ('damage', 'message'),
    [
        (lambda text: text[:-8], 'bytes in place of'),
        (lambda text: text[:40], 'header'),
        (lambda text: b'', 'header'),
        (lambda text: b'\x80user,item' * 99, 'header'),
        (lambda text: text.replace(b'recdcl graph', b'recdcl model'), 'header'),
        (lambda text: text.replace(b'"num_users": 30', b'"num_users": {}'), 'header'),
        (lambda text: text.replace(b'version": 1', b'version": 2'), 'Upgrade'),
        (lambda text: text[:-80] + bytes(80), 'pointers'),
        (lambda text: text[:256] + b'\x1d' + text[257:], 'has changed'),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(damage, message):
    StoredGraph.build('graph', EDGES, 30, 20)
    file = Path('graph/graph.bin')
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match=message):
        StoredGraph('graph', verify=message == 'has changed')


def test_a_folder_without_a_graph_is_refused(tmp_path):
    with pytest.raises(InputError, match='holds no stored graph'):
        StoredGraph(tmp_path)


@pytest.mark.parametrize(
    ('chunks', 'num_users', 'message'),
    [
        ([EDGES, EDGES + 2], 30, 'users in chunk 1'),
        ([-EDGES], 30, 'users in chunk 0'),
        ([EDGES.T], 30, r'shape \[200, 2\]'),
        ([[[0], [0]]], 30, 'is a list'),
        ([EDGES.float()], 30, 'whole numbers'),
        ([np.array([['ann'], ['tea']])], 30, 'whole numbers'),
        ([], 30, 'no pair'),
        ([EDGES], 2**31, 'num_users'),
        ([EDGES], 30.0, 'num_users'),
    ],
)
def test_a_failed_build_leaves_the_earlier_graph(chunks, num_users, message):
    StoredGraph.build('graph', EDGES[:, :5], 30, 20)
    with pytest.raises(InputError, match=message):
        StoredGraph.build('graph', chunks, num_users, 20)
    assert StoredGraph('graph', verify=True).num_edges == 5
    assert [file.name for file in Path('graph').iterdir()] == ['graph.bin']


def test_a_pickle_names_the_file_and_notices_another_graph_there():
    graph = StoredGraph.build('graph', EDGES, 30, 20)
    sent, pairs = pickle.dumps(graph), listed(graph, RATES)
    assert len(sent) < 4 * graph.num_edges
    assert listed(pickle.loads(sent), RATES) == pairs
    StoredGraph.build('graph', random_edges(30, 20, 200, seed=1), 30, 20)
    assert listed(graph, RATES) == pairs
    with pytest.raises(InputError, match='built anew'):
        pickle.loads(sent)
