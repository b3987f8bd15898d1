import pytest
import torch
from torch_geometric.data import HeteroData

from pyg_recdcl import InteractionLoader, RecDCL
from tests import helpers

EDGES = helpers.random_edges(30, 20, 90)


@pytest.mark.parametrize('num_layers', range(4))
@pytest.mark.parametrize('batch_size', [6, 40])
def test_loss_and_gradients_equal_the_formulas(num_layers, batch_size):
    model, pairs = RecDCL(30, 20, 16, num_layers), EDGES[:, :batch_size]
    head = model.head
    torch.nn.init.uniform_(head.projector.scale, 0.5, 1.5)
    torch.nn.init.uniform_(head.projector.shift, -0.2, 0.2)
    emb = helpers.dense_embedding(model.encoder.weight, EDGES, 30, num_layers)
    user, item = emb[pairs[0]], emb[pairs[1] + 30]
    z = [helpers.project(head.projector, side) for side in (user, item)]
    histories = head.bcl.user_history[pairs[0]], head.bcl.item_history[pairs[1]]
    expected = (
        helpers.uibt(*z, gamma=0.01)
        + 0.2 * helpers.uuii(*z)
        + 5 * helpers.bcl(head.bcl.predictor, user, item, *histories, tau=0.1)
    )
    helpers.assert_same_gradients(
        model.loss(EDGES, pairs), expected, [*model.parameters()], rtol=1e-4, atol=1e-4
    )


def test_scores_and_lists_follow_the_embeddings():
    model = RecDCL(30, 20, 16)
    user, item = model.get_embedding(EDGES)
    scores = user @ item.T
    torch.testing.assert_close(model(EDGES, EDGES), scores[*EDGES])
    everything = model.recommend(EDGES, k=5, exclude_known=False)
    assert torch.equal(everything, scores.topk(5).indices)
    scores[*EDGES] = -torch.inf
    users = torch.tensor([7, 2])
    assert torch.equal(
        model.recommend(EDGES, users, k=5), scores[users].topk(5).indices
    )


def test_a_short_list_is_padded_and_holds_only_candidates():
    edges = torch.tensor([[0, 0, 1], [0, 1, 3]])
    lists = RecDCL(2, 4, 8).recommend(edges, k=6, dst_index=torch.tensor([0, 1, 2]))
    assert lists[0].tolist() == [2, -1, -1, -1, -1, -1]
    assert sorted(lists[1].tolist()) == [-1, -1, -1, 0, 1, 2]


def test_it_takes_batches_of_a_graph_with_other_names():
    data = HeteroData()
    data['reader'].num_nodes, data['book'].num_nodes = 30, 20
    data['book', 'rated_by', 'reader'].edge_index = EDGES.flip(0)
    data['reader', 'rates', 'book'].edge_index = EDGES
    batch = next(iter(InteractionLoader(data, 8, shuffle=False)))
    model = RecDCL(30, 20, 16).eval()
    assert model.loss(batch) == model.loss(EDGES, EDGES[:, :8])


@pytest.mark.parametrize('optimizer', [torch.optim.SGD, torch.optim.AdamW])
def test_a_users_own_loop_lowers_the_loss(optimizer):
    model = RecDCL(30, 20, 16)
    optimizer, losses = optimizer(model.parameters(), lr=0.02), []
    for _ in range(30):
        optimizer.zero_grad()
        loss = model.loss(EDGES, EDGES)
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    assert losses[-1] < losses[0] - 1
