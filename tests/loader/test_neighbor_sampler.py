import pytest
import torch
import torch_geometric.typing
from torch_geometric.loader import LinkNeighborLoader

from pyg_recdcl import InteractionLoader, RecDCL, Recommender
from pyg_recdcl.data import AddDegrees, to_graph, to_table
from pyg_recdcl.data.edges import RATES, REV_RATES, bipartite_graph, global_targets
from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.io import read_interactions
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training.stepper import Stepper
from tests.helpers import (
    SMALL,
    assert_same_gradients,
    assert_same_weights,
    random_edges,
)

EDGES = random_edges(30, 20, 150)
DATA = bipartite_graph(EDGES, 30, 20)


def embed(model, batch):
    pairs = global_targets(batch, None)
    return torch.cat(model.encoder.embed(model.batch_graph(batch), *pairs))


@pytest.mark.parametrize('num_layers', [1, 2, 3])
@pytest.mark.parametrize('is_weighted', [False, True])
def test_with_every_neighbour_a_batch_is_exact(num_layers, is_weighted):
    data, weight = DATA.clone(), torch.rand(150) if is_weighted else None
    data[RATES].edge_weight = weight
    del data[REV_RATES]
    model = RecDCL(30, 20, 8, num_layers).eval()
    batch = next(iter(InteractionLoader(data, 9, num_neighbors=[-1] * num_layers)))
    pairs = EDGES[:, batch[RATES].input_id]
    torch.testing.assert_close(model(batch), model(EDGES, pairs, edge_weight=weight))
    exact = model.loss(EDGES, pairs, edge_weight=weight)
    assert_same_gradients(
        model.loss(batch), exact, [model.encoder.weight], rtol=1e-3, atol=1e-4
    )


@pytest.mark.parametrize('fan_outs', [[3, 2], [2, 2, 2]])
@torch.no_grad()
def test_with_a_fan_out_the_mean_converges_to_the_exact_embedding(fan_outs):
    model, pairs = RecDCL(30, 20, 8, len(fan_outs)), EDGES[:, :6]
    exact = torch.cat(model.encoder.embed(EDGES, *pairs))
    loader = InteractionLoader(
        DATA, 6, False, num_neighbors=fan_outs, edge_label_index=pairs.repeat(1, 900)
    )
    errors = torch.stack([embed(model, batch) for batch in loader]) - exact
    # An unbiased mean of 900 is off by a thirtieth of what one sample is.
    assert (
        0 < errors.mean(0).square().mean().sqrt() < errors.square().mean().sqrt() / 22
    )


def test_workers_sample_real_edges_once_and_within_the_fan_out():
    seen = []
    for batch in InteractionLoader(DATA, 40, num_neighbors=[3, 2], num_workers=1):
        seen += batch[RATES].input_id.tolist()
        for name in (RATES, REV_RATES):
            source, target = local = batch[name].edge_index
            edges = torch.stack(
                [batch[name[0]].n_id[source], batch[name[2]].n_id[target]]
            )
            assert torch.equal(edges, DATA[name].edge_index[:, batch[name].e_id])
            assert local.unique(dim=1).size(1) == local.size(1)
            assert target.bincount().max() == 3
    assert sorted(seen) == list(range(150))


def test_a_graph_with_ids_can_be_sampled_moved_and_cut(frame):
    data = to_graph(read_interactions(frame)).to('cpu').clone()
    batch = next(iter(InteractionLoader(data, 2, False, num_neighbors=[2])))
    _, items = global_targets(batch, None)
    assert batch['item'].raw_id[items] == frame['item'][:2].tolist()
    with pytest.raises(InputError, match='one id for each node'):
        to_table(data.subgraph({'user': torch.arange(5)}))


def test_a_sampled_step_moves_only_the_rows_it_reaches_and_as_adam_would():
    model, plain = RecDCL(30, 20, 8), RecDCL(30, 20, 8)
    plain.load_state_dict(model.state_dict())
    before = model.encoder.weight.clone()
    batch = next(iter(InteractionLoader(DATA, 4, num_neighbors=[1, 1])))
    Stepper(model, TrainSettings(weight_decay=0.1), 'fp32').step_on_sample(batch)
    plain.loss(batch).backward()
    torch.optim.Adam(plain.parameters(), weight_decay=0.1).step()
    reached = torch.zeros(50, 1, dtype=torch.bool)
    reached[torch.cat([batch['user'].n_id, batch['item'].n_id + 30])] = True
    assert not reached.all()
    torch.testing.assert_close(
        model.encoder.weight, plain.encoder.weight.where(reached, before)
    )


def test_sampled_training_learns_and_resumes_exactly(frame):
    settings = SMALL | {'num_neighbors': [4, 3], 'epochs': 15}
    straight = Recommender(**settings).fit(frame)
    assert straight.report_['test']['recall@10'] > 0.8
    for steps in (6, None):
        resumed = Recommender(**settings, max_steps=steps).fit(
            frame, out='run', resume=True
        )
    assert_same_weights(resumed.model_, straight.model_)


def test_what_sampling_cannot_do_is_explained(frame):
    with pytest.raises(UnsupportedError, match='cannot train on sampled'):
        Recommender('ngcf', num_neighbors='5,5,5').fit(frame)
    for wrong in ('5', '5,0', 'many'):
        with pytest.raises(InputError, match='--num-neighbors'):
            Recommender(num_neighbors=wrong).fit(frame)
    batch = next(iter(InteractionLoader(DATA, num_neighbors=[2])))
    with pytest.raises(InputError, match='a number for each layer'):
        RecDCL(30, 20, 8).loss(batch)
    with pytest.raises(InputError, match='whole graph'):
        RecDCL(30, 20, 8).recommend(batch)


def test_a_batch_without_the_whole_graphs_degrees_warns():
    model = RecDCL(30, 20, 8)
    batch = next(iter(InteractionLoader(DATA, 150, num_neighbors=[-1, -1])))
    for store in batch.stores:
        del store['edge_norm'], store['neighbor_count'], store['degree']
    with pytest.warns(UserWarning, match='AddDegrees'):
        scores = model(batch)
    # This batch reaches every edge, so its own degrees happen to be right.
    torch.testing.assert_close(scores, model(EDGES, EDGES[:, batch[RATES].input_id]))


@pytest.mark.skipif(
    not (
        torch_geometric.typing.WITH_PYG_LIB or torch_geometric.typing.WITH_TORCH_SPARSE
    ),
    reason='the stock loader needs pyg-lib or torch-sparse',
)
@pytest.mark.filterwarnings('ignore:Using .NeighborSampler. without')
def test_batches_of_the_stock_loader_are_exact_too():
    loader = LinkNeighborLoader(
        AddDegrees()(DATA),
        [-1, -1],
        edge_label_index=(RATES, EDGES),
        batch_size=7,
        neg_sampling_ratio=1,
    )
    model, batch = RecDCL(30, 20, 8).eval(), next(iter(loader))
    torch.testing.assert_close(model.loss(batch), model.loss(EDGES, EDGES[:, :7]))
    torch.testing.assert_close(
        model(batch), model(EDGES, global_targets(batch, None, False))
    )
