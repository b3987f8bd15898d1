"""Device placement. Without an accelerator, the meta device stands in."""

import copy

import pandas as pd
import pytest
import torch

from pyg_recdcl import RecDCLLoss, Recommender
from pyg_recdcl.models.registry import get_spec
from pyg_recdcl.ops.sparse import SparseRows, weighted_sums_by_messages
from pyg_recdcl.pipeline.presets import build_model, resolve
from pyg_recdcl.settings import BUILT_IN_MODELS as MODELS
from tests.helpers import random_edges

ACCELERATORS = [
    pytest.param('cuda', marks=pytest.mark.cuda),
    pytest.param(
        'mps',
        marks=pytest.mark.skipif(
            not torch.backends.mps.is_available(), reason='no mps'
        ),
    ),
]


def small_settings(name):
    return {
        'model': name,
        'embedding_dim': 8
        if 'embedding_dim' in get_spec(name, 'fast').arguments() or 'recdcl' in name
        else None,
        'link_weight': 2 if name == 'recdcl' else None,
    }


@pytest.mark.parametrize('name', MODELS)
def test_no_tensor_is_made_on_the_default_device(name):
    """The model is on the CPU and the default is elsewhere, so a tensor that does not
    follow the model's device breaks the result."""
    edges, model = (
        random_edges(30, 20, 150),
        build_model(resolve(small_settings(name)), 30, 20),
    )

    def work(model):
        torch.manual_seed(0)
        graph = model.graph(edges)
        model.prepare(graph)
        for pairs in model.epoch_passes(graph):
            model.loss(graph, pairs).backward()
            model.after_step()
        return model.eval().recommend(edges, k=3), [p.grad for p in model.parameters()]

    expected = work(copy.deepcopy(model))
    with torch.device('meta'):
        result = work(model)
    torch.testing.assert_close(result, expected)


def test_the_head_never_reads_a_value_on_the_host():
    head = RecDCLLoss(600, 9, 9).to('meta')
    emb = torch.empty(5, 600, device='meta', requires_grad=True)
    index = torch.empty(5, dtype=torch.long, device='meta')
    head(emb, emb, index, index).backward()
    assert all(p.grad.is_meta for p in (emb, *head.parameters()))


def test_the_product_for_mps_equals_the_usual_one():
    rows, x = (
        SparseRows.from_pairs(random_edges(30, 20, 150), (30, 20)),
        torch.randn(20, 4),
    )
    torch.testing.assert_close(
        weighted_sums_by_messages(x, rows.ptr, rows.col, rows.value), rows.matmul(x)
    )


@pytest.mark.parametrize('device', ACCELERATORS)
@pytest.mark.parametrize('name', MODELS)
def test_a_model_from_an_accelerator_serves_alike_on_the_cpu(frame, name, device):
    rec = Recommender(**small_settings(name), epochs=2, device=device).fit(
        frame, out='run'
    )
    scores = [r.recommend()['score'] for r in (rec, Recommender.load('run', 'cpu'))]
    pd.testing.assert_series_equal(*scores, atol=1e-3)
