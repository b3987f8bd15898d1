import pytest
import torch

from pyg_recdcl import RecDCL
from pyg_recdcl.data import StoredGraph
from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.nn import mapped_graph
from pyg_recdcl.nn.models import BUIR, LightGCN
from tests.helpers import random_edges

EDGES = random_edges(30, 20, 150)


@pytest.fixture
def graph():
    return StoredGraph.build('graph', EDGES, 30, 20)


@pytest.mark.parametrize('weights', [[2.0], [0.5, 3.0], [0.1, 0.0, 0.7, 2.0]])
@pytest.mark.parametrize('at_once', [4, 1000])
def test_embeddings_are_those_of_the_graph_in_memory(
    graph, weights, at_once, monkeypatch
):
    monkeypatch.setattr(mapped_graph, 'EDGES_AT_ONCE', at_once)
    model = LightGCN(30, 20, 8, len(weights) - 1, layer_weights=weights)
    torch.testing.assert_close(model.get_embedding(graph), model.get_embedding(EDGES))


@pytest.mark.parametrize(
    'options', [{}, {'exclude_known': False}, {'dst_index': torch.arange(4, 9)}]
)
def test_lists_are_those_of_the_graph_in_memory(graph, options):
    model, users = RecDCL(30, 20, 8), torch.tensor([7, 29, 0, 7])
    model.scale_by_popularity()
    lists = (model.recommend(edges, users, 5, **options) for edges in (graph, EDGES))
    assert torch.equal(*lists)


def test_what_cannot_work_is_refused(graph):
    model = RecDCL(30, 20, 8)
    with pytest.raises(InputError, match='InteractionLoader'):
        model.loss(graph, EDGES)
    with pytest.raises(InputError, match='edge_weight'):
        model.get_embedding(graph, torch.ones(150))
    with pytest.raises(InputError, match='31 users'):
        RecDCL(31, 20, 8).recommend(graph)
    for other in BUIR(30, 20, 8), RecDCL(30, 20, 8, encoder=torch.nn.Identity()):
        with pytest.raises(UnsupportedError, match='to_data'):
            other.recommend(graph)
    model.encoder.conv.register_forward_hook(lambda *_: None)
    with pytest.raises(UnsupportedError, match='hooks'):
        model.recommend(graph)
