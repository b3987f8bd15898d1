"""The stock LGConv defines every encoder, and the fused kernel is its shortcut."""

import copy
from functools import partial

import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.explain import Explainer, GNNExplainer
from torch_geometric.nn import LGConv
from torch_geometric.transforms import ToSparseTensor

from pyg_recdcl import InteractionLoader, RecDCL
from pyg_recdcl.data.edges import HAS, bipartite_graph
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn import LightGCNEncoder, models
from tests.helpers import assert_same_gradients, dense_embedding, random_edges

EDGES = random_edges(30, 20, 90)
PAIRS = EDGES[:, :16]
DATA = bipartite_graph(EDGES, 30, 20)
DESCRIBED = copy.copy(DATA)
DESCRIBED['feature'].num_nodes = 5
DESCRIBED[HAS].edge_index = torch.stack([torch.arange(20), torch.arange(20) % 5])

# Each model, and the convolutions of one loss with two layers.
MODELS = {
    'recdcl': (partial(RecDCL, num_layers=2), 2),
    'inductive': (partial(models.InductiveRecDCL, num_features=5), 2),
    'lightgcn': (partial(models.LightGCN, num_layers=2), 2),
    'ngcf': (partial(models.NGCF, num_layers=2), 2),
    'sgl': (partial(models.SGL, num_layers=2), 6),
    'simgcl': (partial(models.SimGCL, num_layers=2), 5),
    'buir': (partial(models.BUIR, num_layers=2), 4),
    'directau': (partial(models.DirectAU, num_layers=2), 2),
    'dcl': (partial(models.DCL, num_layers=2), 2),
    'clrec': (partial(models.CLRec, num_layers=2), 2),
}


def build(name, **settings):
    torch.manual_seed(0)
    return MODELS[name][0](30, 20, 8, **settings)


def convs_of(model):
    return [module for module in model.modules() if isinstance(module, LGConv)]


@pytest.fixture
def calls(monkeypatch):
    """The edges of each call of LGConv, seen in a way that no encoder can notice."""
    seen, forward = [], LGConv.forward

    def watched(self, x, edges, *weight):
        seen.append(edges)
        return forward(self, x, edges, *weight)

    monkeypatch.setattr(LGConv, 'forward', watched)
    return seen


@pytest.mark.parametrize('name', MODELS)
def test_both_propagations_give_the_same_loss_gradients_and_embeddings(name, calls):
    results, counts = [], []
    for propagation in ('auto', 'fused', 'lgconv'):
        model = build(name, propagation=propagation)
        loss = model.loss(DESCRIBED, PAIRS)
        loss.backward()
        counts.append(len(calls))
        gradients = [p.grad for p in model.parameters()]
        results.append((loss, gradients, model.eval().get_embedding(DESCRIBED)))
    assert counts == [0, 0, MODELS[name][1]]
    assert {edges.layout for edges in calls} == {torch.sparse_csr}
    assert {type(conv) for conv in convs_of(model)} == {LGConv}
    torch.testing.assert_close(results[0], results[2], atol=2e-4, rtol=1e-3)
    torch.testing.assert_close(results[0], results[1], atol=0, rtol=0)


@pytest.mark.parametrize(
    ('name', 'propagation'),
    [(name, 'sparse') for name in MODELS]
    + [(name, 'dense') for name in MODELS if name not in ('inductive', 'ngcf')],
)
def test_the_ways_of_a_gpu_equal_lgconv(name, propagation, calls):
    results = []
    for way in (propagation, 'lgconv'):
        model = build(name, propagation=way)
        loss = model.loss(DESCRIBED, PAIRS)
        loss.backward()
        assert {edges.layout for edges in calls} == {torch.sparse_csr}
        gradients = [p.grad for p in model.parameters()]
        results.append((loss, gradients, model.eval().get_embedding(DESCRIBED)))
    torch.testing.assert_close(*results, atol=2e-4, rtol=1e-3)


@pytest.mark.parametrize('name', MODELS)
@pytest.mark.parametrize(
    'kind', ['forward', 'propagate_forward', 'message_forward', 'full_backward']
)
# torch does not look into the pair of tensors that a bipartite convolution takes.
@pytest.mark.filterwarnings('ignore:Full backward hook is firing')
def test_hooks_see_every_layer(name, kind, calls):
    model, seen = build(name), []
    handles = [
        getattr(conv, f'register_{kind}_hook')(lambda *_: seen.append(1))
        for conv in convs_of(model)
    ]
    model.loss(DESCRIBED, PAIRS).backward()
    without_gradient = 2 * (name == 'buir' and kind == 'full_backward')
    assert len(seen) == MODELS[name][1] - without_gradient
    for handle in handles:
        handle.remove()
    calls.clear()
    model.loss(DESCRIBED, PAIRS)
    assert not calls


def test_a_hook_sees_the_layers_of_the_formula_and_can_change_them():
    encoder, layers = LightGCNEncoder(30, 20, 8, 3), []
    encoder.conv.register_forward_hook(lambda _, __, out: layers.append(out))
    encoder.embed(EDGES, *PAIRS)
    mean = torch.stack([encoder.weight, *layers]).mean(0)
    torch.testing.assert_close(mean, dense_embedding(encoder.weight, EDGES, 30, 3))
    encoder.conv.register_forward_hook(lambda _, __, out: out * 0)
    torch.testing.assert_close(torch.cat(encoder(EDGES)), encoder.weight / 4)


def test_hooks_on_the_encoder_and_on_all_modules_are_called():
    model, seen = build('recdcl'), []
    with model.encoder.register_forward_hook(lambda module, *_: seen.append(module)):
        model.loss(EDGES, PAIRS)
    assert seen == [model.encoder]
    with torch.nn.modules.module.register_module_forward_hook(
        lambda module, *_: seen.append(module)
    ):
        model.loss(EDGES, PAIRS)
    assert seen.count(model.encoder.conv) == 2


class Doubling(LGConv):
    def message(self, x_j, edge_weight):
        return 2 * super().message(x_j, edge_weight)


@pytest.mark.parametrize(
    ('conv', 'layer_weights'),
    [(LGConv(), [1 / 3] * 3), (Doubling(normalize=False), [1 / 3, 2 / 3, 4 / 3])],
)
def test_a_replaced_convolution_is_the_one_that_runs(conv, layer_weights):
    encoder = LightGCNEncoder(30, 20, 8)
    expected = LightGCNEncoder(30, 20, 8, 2, layer_weights)
    encoder.conv, expected.weight = conv, encoder.weight
    torch.testing.assert_close(
        encoder.embed(EDGES, *PAIRS), expected.embed(EDGES, *PAIRS)
    )
    encoder.propagation = 'fused'
    with pytest.raises(InputError, match='a replaced convolution'):
        encoder(EDGES)


def test_edge_weights_can_be_learned():
    model, weight = build('recdcl'), torch.rand(90).requires_grad_()
    for _ in range(2):  # Nothing of the first call's computation may be kept.
        emb = dense_embedding(model.encoder.weight, EDGES, 30, 2, weight)
        expected = (emb[PAIRS[0]] * emb[PAIRS[1] + 30]).sum(1)
        scores = model(EDGES, PAIRS, edge_weight=weight)
        torch.testing.assert_close(scores, expected)
        gradient = torch.autograd.grad(scores.sum(), weight)[0]
    step = torch.eye(90)[3] * 1e-2
    with torch.no_grad():
        ends = [
            model(EDGES, PAIRS, edge_weight=weight + s).sum() for s in (step, -step)
        ]
    slope = float(ends[0] - ends[1]) / 2e-2
    assert float(gradient[3]) == pytest.approx(slope, rel=0.02)


@pytest.mark.parametrize('shortcut', ['fused', 'sparse', 'dense'])
def test_second_derivatives_are_the_same(shortcut):
    results = []
    for propagation in (shortcut, 'lgconv'):
        model = build('recdcl', propagation=propagation)
        table = model.encoder.weight
        scores = model(EDGES, PAIRS).sum() + model.get_embedding(EDGES)[0].sin().sum()
        [first] = torch.autograd.grad(scores, table, create_graph=True)
        results.append(torch.autograd.grad(first.square().sum(), table))
    torch.testing.assert_close(*results)


def test_a_sampled_batch_runs_lgconv_and_equals_the_fused_kernel(calls):
    model = build('recdcl').eval()
    batch = next(iter(InteractionLoader(DATA, 16, num_neighbors=[3, 2])))
    loss = model.loss(batch)
    assert [edges.layout for edges in calls] == [torch.sparse_csr] * 2
    model.propagation = 'fused'
    assert_same_gradients(
        loss, model.loss(batch), [model.encoder.weight], atol=1e-4, rtol=1e-3
    )
    assert len(calls) == 2


def test_lgconv_forms_no_message_for_each_edge():
    encoder = LightGCNEncoder(100, 100, 512, propagation='lgconv')
    edges = random_edges(100, 100, 2000)
    with torch.profiler.profile(profile_memory=True, acc_events=True) as profile:
        torch.cat(encoder.embed(edges, *edges[:, :64])).sum().backward()
    largest = max(event.self_cpu_memory_usage for event in profile.events())
    assert 0 < largest <= 2 * encoder.weight.nbytes


def test_lgconv_works_under_autocast_and_in_double_precision():
    model = build('recdcl', propagation='lgconv')
    expected = model.get_embedding(EDGES)
    with torch.autocast('cpu', torch.bfloat16):
        torch.testing.assert_close(model.get_embedding(EDGES), expected)
    torch.testing.assert_close(
        model.double().get_embedding(EDGES)[0].float(), expected[0]
    )


@pytest.mark.filterwarnings('ignore:Sparse')
def test_homogeneous_data_and_adjacencies_give_the_same_scores():
    model, joined = build('recdcl'), EDGES + torch.tensor([[0], [30]])
    data = Data(edge_index=torch.cat([joined, joined.flip(0)], 1), num_nodes=50)
    sparse = [ToSparseTensor(layout=torch.sparse_csr)(g) for g in (data, DATA)]
    forms = [data, *sparse, sparse[0].adj_t, sparse[1]['rates'].adj_t]
    for form in forms:
        torch.testing.assert_close(model(form, PAIRS), model(EDGES, PAIRS))
        assert model.recommend(form, k=3).equal(model.recommend(EDGES, k=3))


@pytest.mark.filterwarnings('ignore')  # The exporters have many.
@pytest.mark.parametrize('name', ['recdcl', 'inductive', 'lightgcn', 'ngcf'])
def test_an_exported_model_scores_other_graphs(name):
    settings = {'num_features': 0} if name == 'inductive' else {}
    model = build(name, **settings).eval()
    model(EDGES, PAIRS)  # What this keeps must not end up in the program.
    other = random_edges(30, 20, 70, seed=1)
    shapes = [{1: torch.export.Dim.DYNAMIC}] * 2
    programs = [
        torch.export.export(
            model, (EDGES, PAIRS), dynamic_shapes=shapes, strict=False
        ).module(),
        torch.jit.trace(model, (EDGES, PAIRS)),
    ]
    for program in programs:
        torch.testing.assert_close(
            program(other, other[:, :9]), model(other, other[:, :9])
        )


@pytest.mark.filterwarnings('ignore')
def test_onnx_gives_the_same_scores():
    runtime = pytest.importorskip('onnxruntime')
    model, other = build('recdcl').eval(), random_edges(30, 20, 70, seed=1)
    shapes = [{1: torch.export.Dim.DYNAMIC}] * 2
    torch.onnx.export(
        model, (EDGES, PAIRS), 'model.onnx', dynamo=True, dynamic_shapes=shapes
    )
    inputs = {'edge_index': other.numpy(), 'edge_label_index': PAIRS[:, :9].numpy()}
    [scores] = runtime.InferenceSession('model.onnx').run(None, inputs)
    torch.testing.assert_close(torch.from_numpy(scores), model(other, PAIRS[:, :9]))


class Explained(torch.nn.Module):
    def __init__(self, model):
        super().__init__()
        self.model = model

    def forward(self, x, edge_index, edge_label_index):
        return self.model(edge_index, edge_label_index)


@pytest.mark.parametrize('model_class', [RecDCL, models.InductiveRecDCL])
def test_gnn_explainer_finds_the_planted_edge(model_class):
    """User 0 has items 0 and 1, and only item 0 is like item 2."""
    edges = torch.tensor([[1, 0, 0, 1], [3, 1, 0, 2]])
    items = torch.tensor([[3.0, 0], [0, 3], [3, 0], [0, 0]])
    if model_class is RecDCL:
        model = RecDCL(2, 4, 2, num_layers=1)
        model.encoder.weight.data = torch.cat([torch.zeros(2, 2), items])
    else:
        model = model_class(2, 4, 2)
        model.encoder.item_table.data = items
    explainer = Explainer(
        Explained(model),
        GNNExplainer(epochs=30, lr=0.1),
        explanation_type='phenomenon',
        edge_mask_type='object',
        model_config={'mode': 'regression', 'task_level': 'edge', 'return_type': 'raw'},
    )
    pair, target = torch.tensor([[0], [2]]), torch.tensor([2.0])
    mask = explainer(torch.zeros(6, 1), edges, edge_label_index=pair, target=target)
    assert mask.edge_mask.argmax() == 2
    assert mask.edge_mask[0] == 0
