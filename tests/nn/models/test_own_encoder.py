import copy

import pytest
import torch
from torch_geometric.data import HeteroData
from torch_geometric.nn import GraphSAGE, SAGEConv, SimpleConv, to_hetero
from torch_geometric.transforms import RandomLinkSplit, ToUndirected

from pyg_recdcl import InteractionLoader, RecDCL, Trainer
from pyg_recdcl.data import PerUserSplit
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.nn.models import IALS
from tests.helpers import assert_same_weights, pair_set

BUYS, BOUGHT = ('shopper', 'buys', 'good'), ('good', 'rev_buys', 'shopper')


@pytest.fixture
def data():
    """Shoppers buy within one of four brands, which only a third relation tells."""
    shoppers = torch.arange(80).repeat_interleave(6)
    goods = torch.rand(80, 10).argsort()[:, :6].flatten() + shoppers % 4 * 10
    data = HeteroData()
    data['shopper'].x, data['good'].x = torch.randn(80, 2) / 9, torch.randn(40, 3) / 9
    data['brand'].x = torch.eye(4)
    data[BUYS].edge_index = torch.stack([shoppers, goods])
    data['brand', 'makes', 'good'].edge_index = torch.stack(
        [torch.arange(40) // 10, torch.arange(40)]
    )
    return ToUndirected()(data)


def sage_model(data, **settings):
    torch.manual_seed(0)
    gnn = to_hetero(GraphSAGE(-1, 16, 2), data.metadata())
    return RecDCL(80, 40, 16, encoder=gnn, **settings)


@pytest.mark.parametrize('preset', [None, 'paper'])
def test_it_is_the_head_on_the_encoders_output(data, preset):
    model, pairs = sage_model(data, preset=preset), data[BUYS].edge_index[:, ::9]
    assert model.preset == (preset or 'tuned')
    model.loss(data, pairs, edge_type=BUYS)
    model.eval()
    out = model.encoder(data.x_dict, data.edge_index_dict)
    users, goods = model.head.get_embedding(out['shopper'], out['good'])
    torch.testing.assert_close(
        model.get_embedding(data, edge_type=BUYS), (users, goods)
    )
    torch.testing.assert_close(
        model.loss(data, pairs, edge_type=BUYS),
        model.head(out['shopper'], out['good'], *pairs),
    )
    scores = users @ goods.T
    torch.testing.assert_close(model(data, pairs, edge_type=BUYS), scores[*pairs])
    scores[*data[BUYS].edge_index] = -torch.inf
    assert model.recommend(data, k=3, edge_type=BUYS).equal(scores.topk(3).indices)


@pytest.mark.parametrize('disjoint', [False, True])
def test_all_neighbours_give_the_scores_of_the_whole_graph(data, disjoint):
    model = sage_model(data)
    loader = InteractionLoader(
        data, 20, num_neighbors=[-1, -1], edge_type=BUYS, disjoint=disjoint
    )
    batch = next(iter(loader))
    pairs = data[BUYS].edge_index[:, batch[BUYS].input_id]
    torch.testing.assert_close(model(batch), model(data, pairs, edge_type=BUYS))


class ThroughBrands(torch.nn.Module):
    """From brands to goods, and from goods to shoppers. Its layer is lazy."""

    def __init__(self):
        super().__init__()
        self.to_goods = SAGEConv((-1, -1), 16, bias=False)
        self.to_shoppers = SimpleConv('mean')

    def forward(self, x_dict, edge_index_dict):
        sides = x_dict['brand'], x_dict['good']
        goods = self.to_goods(sides, edge_index_dict['brand', 'makes', 'good'])
        shoppers = self.to_shoppers((goods, x_dict['shopper']), edge_index_dict[BOUGHT])
        return {'shopper': shoppers, 'good': goods}


@pytest.mark.parametrize('num_neighbors', [None, [4, 4]])
def test_it_learns_the_planted_brands_and_resumes(data, num_neighbors):
    train, valid, test = PerUserSplit(edge_type=BUYS)(data)
    settings = {'batch_size': 80, 'lr': 0.01, 'num_neighbors': num_neighbors}

    def fit(folder, resume=False, max_steps=None):
        torch.manual_seed(0)
        model = RecDCL(80, 40, 16, encoder=ThroughBrands())
        trainer = Trainer(
            epochs=5,
            max_steps=max_steps,
            checkpoint_dir=folder,
            verbose=False,
            **settings,
        )
        trainer.fit(model, train, valid, edge_type=BUYS, resume=resume)
        return model

    model = fit('straight')
    assert evaluate(model, test, [6], edge_type=BUYS)['recall@6'] > 0.85
    fit('stopped', max_steps=8)
    assert_same_weights(fit('stopped', resume=True), model)


def test_features_are_read_at_each_call_and_get_gradients(data):
    model, pairs = sage_model(data), data[BUYS].edge_index
    before = model(data, pairs, edge_type=BUYS)
    data['brand'].x = (2 * data['brand'].x).requires_grad_()
    after = model(data, pairs, edge_type=BUYS)
    assert not torch.allclose(before, after)
    assert torch.autograd.grad(after.sum(), data['brand'].x)[0].abs().sum() > 0


def test_mistakes_are_named(data):
    edges = data[BUYS].edge_index
    for settings in ({'num_layers': 3}, {'propagation': 'fused'}):
        with pytest.raises(InputError, match='belong to the built-in encoder'):
            sage_model(data, **settings)
    with pytest.raises(InputError, match='Pass the HeteroData'):
        sage_model(data).loss(edges, edges)
    wide = RecDCL(80, 40, 32, encoder=sage_model(data).encoder)
    with pytest.raises(InputError, match=r'returns \[80, 16\].*embedding_dim'):
        wide.loss(data, edges, edge_type=BUYS)


def test_the_copies_of_a_node_in_a_disjoint_batch_stay_apart(data):
    """Each pair sees only the edges before it, so not the later pairs of its user."""
    shop = data.edge_type_subgraph([BUYS, BOUGHT]).node_type_subgraph(BUYS[::2])
    shop[BUYS].time = shop[BOUGHT].time = torch.arange(480)
    model, edges = RecDCL(80, 40, 8), shop[BUYS].edge_index

    def scores(chosen):
        loader = InteractionLoader(
            shop,
            8,
            False,
            num_neighbors=[-1, -1],
            edge_label_index=edges[:, chosen],
            edge_label_time=chosen - 1,
            time_attr='time',
        )
        return model(next(iter(loader)))

    chosen = torch.arange(240, 246)
    alone = torch.cat([scores(edge.repeat(2))[:1] for edge in chosen])
    torch.testing.assert_close(scores(chosen), alone)


def test_supervision_edges_are_learned_and_carry_no_message(data):
    split = RandomLinkSplit(
        disjoint_train_ratio=0.3, edge_types=BUYS, rev_edge_types=BOUGHT
    )
    train, valid, _ = split(data)
    store, learned = train[BUYS], set()
    supervision = pair_set(store.edge_label_index[:, store.edge_label > 0])

    class Watched(RecDCL):
        def loss_terms(self, graph, pairs):
            assert graph.edge_index.equal(store.edge_index)
            learned.update(pair_set(pairs))
            return super().loss_terms(graph, pairs)

    trainer = Trainer(epochs=1, verbose=False)
    trainer.fit(Watched(80, 40, 8), train, valid, edge_type=BUYS)
    assert learned == supervision
    trainer.fit(IALS(80, 40, 4), copy.copy(train), valid, edge_type=BUYS)
    assert pair_set(trainer.graph.edge_index) == pair_set(valid[BUYS].edge_index)
