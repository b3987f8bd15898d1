import numpy as np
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


@pytest.mark.parametrize('size', ['small', 'large'])
def test_five_steps_match_the_authors_numbers(shared, size):
    with np.load(shared / f'recdcl_expected_{size}_batch.npz') as file:
        known = {name: torch.from_numpy(file[name]) for name in file}
    model, edges = RecDCL(30, 20, 16), known['edge_index']
    start = {
        'encoder.weight': torch.cat([known['user_table'], known['item_table']]),
        'head.bcl.user_history': known['user_history'],
        'head.bcl.item_history': known['item_history'],
        'head.bcl.predictor.weight': known['predictor_weight'],
        'head.bcl.predictor.bias': known['predictor_bias'],
        **{f'head.projector.linears.{n}.weight': known[f'w{n + 1}'] for n in range(3)},
    }
    model.load_state_dict(model.state_dict() | start)
    optimizer = torch.optim.Adam(model.parameters(), lr=1e-3, weight_decay=1e-7)

    def check(ours, *names):
        expected = torch.cat([known[name] for name in names])
        torch.testing.assert_close(ours, expected.to(ours), rtol=0, atol=1e-4)

    check(torch.cat(model.get_embedding(edges)), 'user_out', 'item_out')
    losses = []
    for step, pairs in enumerate(known['batches']):
        optimizer.zero_grad()
        terms = model.loss_terms(model.graph(edges), pairs)
        terms['loss'].backward()
        if step == 0:
            check(model.encoder.weight.grad, 'user_grad', 'item_grad')
            check(model.head.projector.linears[0].weight.grad, 'w1_grad')
        optimizer.step()
        losses.append([terms[name].item() for name in ('uibt', 'uuii', 'bcl', 'loss')])
    check(torch.tensor(losses), 'losses')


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
